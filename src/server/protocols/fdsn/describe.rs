//! What the services say about themselves: their version, their WADL and a page of usage.

use std::fmt::Write;

use axum::http::{HeaderMap, header};

use super::Endpoint;
use super::request::Detail;
use crate::server::protocols::http::Caller;

/// Ends the name of a resource's twin that asks for a login.
pub(super) const WITH_LOGIN: &str = "auth";

pub(super) struct Service {
    name: &'static str,
    /// The specification's two numbers, and ours.
    pub version: &'static str,
    pub resources: &'static [Resource],
    media_types: &'static [&'static str],
}

pub(super) struct Resource {
    pub name: &'static str,
    pub endpoint: Endpoint,
    parameters: &'static [&'static [Parameter]],
}

/// The name, the XML Schema type, and the values to choose from, of which the first is the default.
struct Parameter(&'static str, &'static str, &'static [&'static str]);

const COMMON: &[Parameter] = &[
    Parameter("starttime", "dateTime", &[]),
    Parameter("endtime", "dateTime", &[]),
    Parameter("network", "string", &[]),
    Parameter("station", "string", &[]),
    Parameter("location", "string", &[]),
    Parameter("channel", "string", &[]),
    Parameter("quality", "string", &[]),
    Parameter("nodata", "int", &["204", "404"]),
];
const RECORDS: &[Parameter] = &[
    Parameter("minimumlength", "double", &[]),
    Parameter("longestonly", "boolean", &["false", "true"]),
    Parameter("format", "string", &["miniseed", "miniseed3"]),
];
const LISTING: &[Parameter] = &[
    Parameter("merge", "string", &[]),
    Parameter("limit", "int", &[]),
    Parameter("includerestricted", "boolean", &["false", "true"]),
    Parameter("format", "string", &["text", "geocsv", "json", "request"]),
];
const SPANS: &[Parameter] = &[
    Parameter("orderby", "string", &["nslc_time_quality_samplerate", "latestupdate", "latestupdate_desc"]),
    Parameter("mergegaps", "double", &[]),
    Parameter("show", "string", &[]),
];
const EXTENTS: &[Parameter] = &[Parameter(
    "orderby",
    "string",
    &["nslc_time_quality_samplerate", "latestupdate", "latestupdate_desc", "timespancount", "timespancount_desc"],
)];

pub(super) static DATASELECT: Service = Service {
    name: "dataselect",
    version: "1.1.0",
    resources: &[Resource { name: "query", endpoint: Endpoint::Dataselect, parameters: &[COMMON, RECORDS] }],
    media_types: &["application/vnd.fdsn.mseed", "application/vnd.fdsn.mseed3"],
};

pub(super) static AVAILABILITY: Service = Service {
    name: "availability",
    version: "1.0.0",
    resources: &[
        Resource {
            name: "query",
            endpoint: Endpoint::Availability(Detail::Spans),
            parameters: &[COMMON, LISTING, SPANS],
        },
        Resource {
            name: "extent",
            endpoint: Endpoint::Availability(Detail::Extents),
            parameters: &[COMMON, LISTING, EXTENTS],
        },
    ],
    media_types: &["text/plain", "text/csv", "application/json"],
};

/// How the client addressed us. It is empty unless that is plain enough to repeat in XML.
pub(super) fn origin(caller: &Caller, headers: &HeaderMap) -> String {
    let plain = |host: &&str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).filter(plain);
    host.map(|host| format!("http{}://{host}", if caller.has_tls { "s" } else { "" })).unwrap_or_default()
}

// Writing to a string cannot fail.
impl Service {
    pub fn path(&self) -> String {
        format!("/fdsnws/{}/1/", self.name)
    }

    pub fn usage(&self) -> String {
        let mut text =
            format!("fdsnws-{} {}, as specified at https://www.fdsn.org/webservices/\n", self.name, self.version);
        for resource in self.resources {
            let _ = writeln!(
                text,
                "\nGET or POST {}{name}, or {name}{WITH_LOGIN} with a login",
                self.path(),
                name = resource.name
            );
            for Parameter(name, kind, options) in resource.parameters.iter().copied().flatten() {
                let values = if options.is_empty() { format!("<{kind}>") } else { options.join("|") };
                let _ = writeln!(text, "  {name}={values}");
            }
        }
        text
    }

    pub fn wadl(&self, origin: &str) -> String {
        let mut xml = format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">
<resources base="{origin}{}">
"#,
            self.path()
        );
        let response = response(self.media_types);
        for (Resource { name, parameters, .. }, suffix) in
            self.resources.iter().flat_map(|one| [(one, ""), (one, WITH_LOGIN)])
        {
            let name = format!("{name}{suffix}");
            let parameters: String = parameters.iter().copied().flatten().map(Parameter::wadl).collect();
            let _ = writeln!(
                xml,
                r#"<resource path="{name}">
<method name="GET" id="{name}"><request>
{parameters}</request>{response}</method>
<method name="POST" id="{name}POST"><request><representation mediaType="text/plain"/></request>{response}</method>
</resource>"#
            );
        }
        for (path, media_type) in [("version", "text/plain"), ("application.wadl", "application/xml")] {
            let response = self::response(&[media_type]);
            let _ = writeln!(xml, r#"<resource path="{path}"><method name="GET">{response}</method></resource>"#);
        }
        xml + "</resources>\n</application>\n"
    }
}

impl Parameter {
    fn wadl(&self) -> String {
        let Self(name, kind, options) = self;
        let default = options.first().map(|value| format!(r#" default="{value}""#)).unwrap_or_default();
        let options = options.iter().map(|value| format!(r#"<option value="{value}"/>"#)).collect::<Vec<_>>().concat();
        format!("<param name=\"{name}\" style=\"query\" type=\"xs:{kind}\"{default}>{options}</param>\n")
    }
}

fn response(media_types: &[&str]) -> String {
    let forms: Vec<_> = media_types.iter().map(|name| format!(r#"<representation mediaType="{name}"/>"#)).collect();
    format!(r#"<response status="200">{}</response>"#, forms.concat())
}
