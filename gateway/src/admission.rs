//! What every request passes through: the site check, the limits, the common headers and the metrics.

use crate::{api, connection::Turn, error::ApiError, sites::Caller, state::State, upload};
use actix_web::{
    HttpMessage, HttpResponse, ResponseError,
    body::{BodySize, BodyStream, BoxBody, MessageBody},
    dev::{ServiceRequest, ServiceResponse},
    http::{
        ConnectionType, Method, StatusCode, Version,
        header::{self, HeaderName, HeaderValue},
    },
    middleware::Next,
    web::{Bytes, Data},
};
use futures_util::stream;
use std::{convert::Infallible, time::Instant};
use tokio::sync::SemaphorePermit;

/// The explorer's own files, and nothing else. Trusted Types make any use of a string as markup throw.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";
const FOR_ALL: [(HeaderName, &str); 5] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (header::VARY, "Origin"),
];
const FOR_ALLOWED_SITES: [(HeaderName, &str); 3] = [
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, POST"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "Content-Type, Last-Event-ID"),
    (header::ACCESS_CONTROL_EXPOSE_HEADERS, "Retry-After"),
];

pub async fn admit(
    state: Data<State>,
    mut request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, actix_web::Error> {
    let (started, route) = (Instant::now(), request.match_pattern());
    let _serving = request.conn_data::<Turn>().map(Turn::serve);
    // The connection remembers that it was HEAD, and sends no body.
    let is_head = request.method() == Method::HEAD;
    if is_head {
        request.head_mut().method = Method::GET;
    }
    let caller = state.sites.admit(request.headers(), request.version());
    let is_allowed_site = matches!(caller, Ok(Caller::AllowedSite));
    let origin = request.headers().get(header::ORIGIN).filter(|_| is_allowed_site).cloned();
    let admitted = match caller {
        Ok(caller) => find_place(&state, &mut request, caller).await,
        Err(refusal) => Err(refusal),
    };
    let mut response = match admitted {
        Err(refusal) => request.into_response(refusal.error_response()),
        Ok(_) if is_allowed_site && request.method() == Method::OPTIONS => {
            request.into_response(HttpResponse::NoContent().finish())
        }
        Ok(_place) => explain_wrong_method(next.call(request).await?),
    };
    state.metrics.answered(route.as_deref(), response.status(), started.elapsed());
    if response.status() == StatusCode::TOO_MANY_REQUESTS && api::is_from_an_event_source(response.request()) {
        response = response.into_response(api::come_back_soon());
    }
    if response.response().body().size() == BodySize::Stream {
        response = fit_stream(response, is_head);
    }
    let headers = response.headers_mut();
    for (name, value) in FOR_ALL.into_iter().chain(FOR_ALLOWED_SITES.into_iter().filter(|_| is_allowed_site)) {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    }
    Ok(response)
}

async fn find_place<'a>(
    state: &'a State,
    request: &mut ServiceRequest,
    caller: Caller,
) -> Result<Option<SemaphorePermit<'a>>, ApiError> {
    request.extensions_mut().insert(caller);
    // Whoever watches an overloaded gateway must still get through.
    if matches!(request.path(), "/health" | "/metrics") {
        return Ok(None);
    }
    if !state.requests.admits(state.proxies.client_of(request.request()), Instant::now()) {
        return Err(ApiError::busy("too many requests from this address"));
    }
    if request.method() == Method::POST {
        upload::receive(request, &state.large_uploads).await?;
    }
    state.in_flight.try_acquire().map(Some).map_err(|_| ApiError::busy("too many requests are under way"))
}

/// actix would run an endless body even for HEAD, and would send chunks in HTTP/1.0, which has none.
fn fit_stream(mut response: ServiceResponse, is_head: bool) -> ServiceResponse {
    if response.request().version() == Version::HTTP_10 {
        let head = response.response_mut().head_mut();
        head.no_chunking(true);
        head.set_connection_type(ConnectionType::Close);
    }
    if is_head {
        return response.map_body(|_, _| BodyStream::new(stream::empty::<Result<Bytes, Infallible>>()).boxed());
    }
    response
}

/// The router answers that with no body.
fn explain_wrong_method(response: ServiceResponse) -> ServiceResponse {
    let Some(allowed) = response.headers().get(header::ALLOW) else { return response };
    let allowed = allowed.to_str().unwrap_or_default().replace("GET", "GET, HEAD");
    let error = ApiError::usage(format!("this path takes only {allowed}"));
    let mut explained = error.with_status(StatusCode::METHOD_NOT_ALLOWED).error_response();
    if let Ok(allowed) = HeaderValue::try_from(allowed) {
        explained.headers_mut().insert(header::ALLOW, allowed);
    }
    response.into_response(explained)
}
