//! The memory of one server process over time, as Linux reports it.

/// The buffers, the memory for requests and all caches, when full, come to 273 MiB. The rest is for the program.
const MOST_PEAK_MIB: f64 = 300.0;
/// The last third of a run may lie this much above the middle third. The first third is for the caches to fill.
const MOST_GROWTH: f64 = 1.1;
const NOISE_MIB: f64 = 2.0;

#[derive(Default)]
pub struct Memory {
    resident_mib: Vec<f64>,
    peak_mib: f64,
}

impl Memory {
    /// Takes a sample, and returns it in words.
    pub fn sample(&mut self, pid: u32) -> String {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
        let [resident_kib, peak_kib, threads] = ["VmRSS:", "VmHWM:", "Threads:"].map(|name| {
            let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
            line.split_whitespace().next().unwrap().parse::<f64>().unwrap()
        });
        self.resident_mib.push(resident_kib / 1024.0);
        self.peak_mib = peak_kib / 1024.0;
        format!("{:.0} MiB resident, {:.0} MiB at the peak, {threads} threads", resident_kib / 1024.0, self.peak_mib)
    }

    /// Whether memory has levelled off, with the figures either way.
    pub fn verdict(&self) -> Result<String, String> {
        let count = self.resident_mib.len();
        let [first, middle, last] = [0, 1, 2].map(|third| {
            let mut samples = self.resident_mib[third * count / 3..(third + 1) * count / 3].to_vec();
            samples.sort_by(f64::total_cmp);
            samples[samples.len() / 2]
        });
        let peak = self.peak_mib;
        let figures =
            format!("the thirds have medians of {first:.0}, {middle:.0} and {last:.0} MiB; the peak is {peak:.0}");
        if last <= middle * MOST_GROWTH + NOISE_MIB && peak <= MOST_PEAK_MIB { Ok(figures) } else { Err(figures) }
    }
}

#[test]
fn memory_is_level_only_if_it_stops_rising_and_stays_low() {
    let is_level = |mib: fn(f64) -> f64| {
        let resident_mib: Vec<_> = (0..900).map(|second| mib(second.into())).collect();
        Memory { peak_mib: mib(900.0), resident_mib }.verdict().is_ok()
    };
    assert!(is_level(|second| second.min(100.0)));
    assert!(!is_level(|second| 50.0 + second / 20.0));
    assert!(!is_level(|second| second.min(310.0)));
}
