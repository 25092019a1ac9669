//! The explorer's files, embedded as they are written.

use actix_web::{HttpResponse, web};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$((concat!("/explorer/", $name), include_str!(concat!("../explorer/", $name)))),*]
    };
}

const PAGE: &str = include_str!("../explorer/index.html");
const FILES: &[(&str, &str)] = &files![
    "icon.svg",
    "theme.css",
    "layout.css",
    "parts.css",
    "figures.css",
    "main.js",
    "api.js",
    "dom.js",
    "format.js",
    "parts.js",
    "words.js",
    "tables.js",
    "charts.js",
    "dag.js",
    "pages/overview.js",
    "pages/lists.js",
    "pages/transaction.js",
    "pages/journey.js",
    "pages/object.js",
    "pages/locks.js",
    "pages/records.js",
];

pub fn routes(config: &mut web::ServiceConfig) {
    for &(path, text) in [&("/", PAGE)].into_iter().chain(FILES) {
        let content_type = match path.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        config.service(
            web::resource(path).get(move || async move { HttpResponse::Ok().content_type(content_type).body(text) }),
        );
    }
}
