use actix_web::{App, HttpResponse, HttpServer, web};
use anyhow::{Context, Result};
use cuttlefish_bench::Metrics;
use std::net::{SocketAddr, TcpListener};

const MAX_CONNECTIONS: usize = 64;

/// Serves `/metrics` from a thread of its own until the process ends. Gives the bound address.
pub fn serve(address: SocketAddr, metrics: Metrics) -> Result<SocketAddr> {
    let listener = TcpListener::bind(address).with_context(|| format!("cannot serve metrics on {address}"))?;
    let bound = listener.local_addr()?;
    let app = move || {
        let metrics = metrics.clone();
        let page = move || {
            std::future::ready(HttpResponse::Ok().content_type("text/plain; version=0.0.4").body(metrics.render()))
        };
        App::new().service(web::resource("/metrics").get(page.clone()).route(web::head().to(page)))
    };
    tokio::spawn(
        HttpServer::new(app).workers(1).max_connections(MAX_CONNECTIONS).disable_signals().listen(listener)?.run(),
    );
    Ok(bound)
}
