//! `riffstore export --every`

use std::io::Write;

use anyhow::Context;

use super::Format;
use crate::cli::store::Store;
use crate::model::{Intervals, Result, Statistic, StreamInfo, Window};
use crate::transfer::export::{Exported, FigureExporter, ParquetFigures, TextFigures};
use crate::wire::AggregateOrder;

/// The flags that make an export one of aggregates.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Aggregates")]
pub(super) struct Aggregates {
    /// A row for each interval that has samples: 10s, 15m, 1h, 1d, 1w, 1mo, 1y, or all
    #[arg(long, value_name = "INTERVAL", value_parser = check_interval, conflicts_with_all = ["quality", "record_length"])]
    every: Option<String>,

    /// Its columns: any of count, sum, mean, min, max, first and last, with commas [default: mean]
    #[arg(long, value_name = "LIST", value_parser = Statistic::parse_list, requires = "every")]
    aggregate: Option<::std::vec::Vec<Statistic>>,

    /// The zone whose clock the intervals follow, such as Europe/Berlin; times are still read and printed in UTC
    #[arg(long, value_name = "ZONE", value_parser = check_zone, requires = "every")]
    timezone: Option<String>,
}

fn check_interval(text: &str) -> Result<String> {
    Intervals::typed(text, None).map(|_| text.to_owned())
}

fn check_zone(name: &str) -> Result<String> {
    Intervals::whole().in_zone(name).map(|_| name.to_owned())
}

impl Aggregates {
    pub fn is_given(&self) -> bool {
        self.every.is_some()
    }

    pub fn write(
        &self,
        store: &mut dyn Store,
        streams: &[StreamInfo],
        window: Window,
        format: Format,
        time_decimals: Option<u32>,
        output: impl Write,
    ) -> anyhow::Result<Exported> {
        let (every, timezone) = (self.every.clone().unwrap_or_default(), self.timezone.clone());
        let statistics = self.aggregate.clone().unwrap_or_else(|| vec![Statistic::Mean]);
        let mut exporter: Box<dyn FigureExporter> = match format {
            Format::Parquet => Box::new(ParquetFigures::new(output, &statistics)?),
            Format::Json => Box::new(TextFigures::json(output, &statistics).with_decimals(time_decimals)),
            _ => Box::new(TextFigures::csv(output, &statistics).with_decimals(time_decimals)),
        };
        let order = AggregateOrder { streams: Vec::new(), window, every, timezone, statistics };
        for streams in streams.chunks(AggregateOrder::MAX_STREAMS) {
            let ids = streams.iter().map(|info| info.stream.id().into()).collect();
            for figures in store.aggregate(AggregateOrder { streams: ids, ..order.clone() })? {
                let figures = figures?;
                let info = streams.get(figures.stream).filter(|_| figures.values.len() == order.statistics.len());
                let info = info.context("the server's reply does not fit the request")?;
                exporter.write(&info.stream, &figures).context("cannot write the output")?;
            }
        }
        exporter.finish().context("cannot write the output")
    }
}
