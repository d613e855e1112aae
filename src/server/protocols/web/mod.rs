//! The web view: files that are built into the binary, and run on the JSON API. `docs/web.md` describes it.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Nothing comes from elsewhere, nothing inline runs, and no text can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! assets {
    ($content_type:literal: $($name:literal),+) => {
        &[$((concat!("/assets/", $name), $content_type, include_str!(concat!("assets/", $name)))),+]
    };
}

/// Path, content type and content.
const FILES: [&[(&str, &str, &str)]; 4] = [
    &[("/", "text/html; charset=utf-8", include_str!("index.html"))],
    assets!("image/svg+xml": "icon.svg"),
    assets!("text/css; charset=utf-8": "theme.css", "page.css", "stream.css"),
    assets!("text/javascript; charset=utf-8":
        "api.js", "axes.js", "calendar.js", "dom.js", "download.js", "format.js", "gestures.js", "link.js", "list.js",
        "login.js", "main.js", "paint.js", "plot.js", "status.js", "stream.js", "tiles.js", "time.js", "trace.js",
        "view.js"
    ),
];

pub(crate) fn routes() -> Router {
    FILES.into_iter().flatten().fold(Router::new(), |router, &(path, content_type, content)| {
        let headers = [
            (header::CONTENT_TYPE, content_type),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            // After an upgrade, old and new modules must not meet.
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, content)))
    })
}
