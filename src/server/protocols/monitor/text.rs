//! Prometheus's text format. Names, labels and help are constants of the program, so nothing needs escaping.

use std::fmt::Display;

use crate::archive::Histogram;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const PREFIX: &str = "riffstore_";

#[derive(Default)]
pub struct Page(pub String);

impl Page {
    /// A metric without labels.
    pub fn plain(&mut self, name: &str, help: &str, value: impl Display) {
        self.describe(name, kind_of(name), help);
        self.0 += &format!("{PREFIX}{name} {value}\n");
    }

    /// A metric with one label.
    pub fn by(&mut self, name: &str, help: &str, label: &str, values: impl IntoIterator<Item = (&'static str, u64)>) {
        self.describe(name, kind_of(name), help);
        for (variant, value) in values {
            self.0 += &format!("{PREFIX}{name}{{{label}=\"{variant}\"}} {value}\n");
        }
    }

    pub fn histogram(&mut self, name: &str, help: &str, histogram: &Histogram) {
        self.describe(name, "histogram", help);
        let mut all = 0;
        for (bound, count) in histogram.cumulative() {
            let bound = bound.map_or_else(|| "+Inf".into(), |bound| bound.as_secs_f64().to_string());
            self.0 += &format!("{PREFIX}{name}_bucket{{le=\"{bound}\"}} {count}\n");
            all = count;
        }
        self.0 += &format!("{PREFIX}{name}_sum {}\n{PREFIX}{name}_count {all}\n", histogram.total().as_secs_f64());
    }

    fn describe(&mut self, name: &str, kind: &str, help: &str) {
        self.0 += &format!("# HELP {PREFIX}{name} {help}\n# TYPE {PREFIX}{name} {kind}\n");
    }
}

/// By convention the name tells.
fn kind_of(name: &str) -> &'static str {
    if name.ends_with("_total") { "counter" } else { "gauge" }
}
