# Alerting rules for Prometheus, for a scrape job named riffstore. The thresholds are a start; fit them to your network.
groups:
  - name: riffstore
    rules:
      - alert: RiffstoreDown
        expr: up{job="riffstore"} == 0
        for: 2m
        annotations:
          summary: The server does not answer.
      - alert: RiffstoreWritesStopped
        expr: riffstore_healthy == 0
        for: 1m
        annotations:
          summary: Writes have stopped; /healthz says why.
      - alert: RiffstoreDamage
        expr: increase(riffstore_damage_found_total[1d]) > 0
        annotations:
          summary: A file is damaged; see the log, and run "riffstore repair".
      - alert: RiffstoreDamagedFiles
        expr: riffstore_damaged_files > 0
        for: 5m
        annotations:
          summary: Files are still damaged or missing; "riffstore verify" names them.
      - alert: RiffstoreStuckStreams
        expr: riffstore_stuck_streams > riffstore_parked_streams
        for: 15m
        annotations:
          summary: Some records stay in the journal because they can be neither filed nor parked; the log says why.
      - alert: RiffstoreParkedStreams
        expr: riffstore_parked_streams > 0
        for: 15m
        annotations:
          summary: Some records are parked because their files cannot be written; "riffstore flush" says why.
      - alert: RiffstoreUnreachableYears
        expr: riffstore_unreachable_years > 0
        for: 5m
        annotations:
          summary: A year cannot be read; /healthz says which, and the log why.
      - alert: RiffstoreClockIsOff
        expr: riffstore_clock_offset_seconds != 0
        for: 5m
        annotations:
          summary: The clock is over a day from the reception stamps; check it within a day, before they follow a jump.
      - alert: RiffstoreDiskFillsUp
        expr: predict_linear(riffstore_disk_free_bytes[1d], 7 * 86400) < 0
        for: 1h
        annotations:
          summary: The disk will be full within a week.
      - alert: RiffstoreNoData
        expr: rate(riffstore_written_records_total[15m]) == 0
        for: 15m
        annotations:
          summary: No record has arrived for half an hour.
      - alert: RiffstoreSlowDisk
        expr: histogram_quantile(0.99, rate(riffstore_journal_sync_duration_seconds_bucket[10m])) > 1
        for: 10m
        annotations:
          summary: Syncs of the journal take over a second.
      - alert: RiffstoreScrubOverdue
        expr: time() - (riffstore_scrub_last_completion_timestamp_seconds > 0) > 45 * 86400
        annotations:
          summary: No scrub has finished for 45 days; raise its bytes_per_second.
