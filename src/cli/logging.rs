//! The log, on stderr.

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::debug_fn;

use super::escape::Escaped;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
}

pub(super) fn start(format: LogFormat, level: LogLevel) {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
    };
    let logger = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(io::stderr)
        .with_target(false)
        // Its way of reporting a closed stderr is to panic.
        .log_internal_errors(false);
    match format {
        LogFormat::Text => {
            // Messages quote what clients send, and a line break in that would begin an entry of the client's making.
            let fields = debug_fn(|writer, field, value| match field.name() {
                "message" => write!(writer, "{}", Escaped(format_args!("{value:?}"))),
                name => write!(writer, "{name}={}", Escaped(format_args!("{value:?}"))),
            });
            let has_colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            logger.with_ansi(has_colour).fmt_fields(fields.delimited(" ")).init();
        }
        LogFormat::Json => {
            logger.json().flatten_event(true).with_current_span(false).with_span_list(false).init();
            std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
        }
    }
}
