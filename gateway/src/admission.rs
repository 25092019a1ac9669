//! What every request passes through: the site check, the limits, the common headers and the metrics.

use crate::{error::ApiError, sites::Caller, state::State};
use actix_web::{
    HttpMessage, HttpResponse, ResponseError,
    body::BoxBody,
    dev::{ServiceRequest, ServiceResponse},
    http::{
        Method, StatusCode,
        header::{self, HeaderName, HeaderValue},
    },
    middleware::Next,
    web::Data,
};
use std::time::Instant;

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
    (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
    (header::ACCESS_CONTROL_ALLOW_HEADERS, "Content-Type, Last-Event-ID"),
    (header::ACCESS_CONTROL_EXPOSE_HEADERS, "Retry-After"),
];

pub async fn admit(
    state: Data<State>,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, actix_web::Error> {
    let (started, route) = (Instant::now(), request.match_pattern());
    let caller = state.sites.admit(request.headers());
    let is_allowed_site = matches!(caller, Ok(Caller::AllowedSite));
    let origin = request.headers().get(header::ORIGIN).filter(|_| is_allowed_site).cloned();
    let admitted = caller.and_then(|caller| {
        request.extensions_mut().insert(caller);
        // Whoever watches an overloaded gateway must still get through.
        if matches!(request.path(), "/health" | "/metrics") {
            return Ok(None);
        }
        if !state.requests.admits(request.peer_addr().map(|peer| peer.ip()), started) {
            return Err(ApiError::busy("too many requests from this address"));
        }
        state.in_flight.try_acquire().map(Some).map_err(|_| ApiError::busy("too many requests are under way"))
    });
    let mut response = match admitted {
        Err(refusal) => request.into_response(refusal.error_response()),
        Ok(_) if is_allowed_site && request.method() == Method::OPTIONS => {
            request.into_response(HttpResponse::NoContent().finish())
        }
        Ok(_place) => explain_wrong_method(next.call(request).await?),
    };
    let headers = response.headers_mut();
    for (name, value) in FOR_ALL.into_iter().chain(FOR_ALLOWED_SITES.into_iter().filter(|_| is_allowed_site)) {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    }
    state.metrics.answered(route.as_deref(), response.status(), started.elapsed());
    Ok(response)
}

/// The router answers that with no body.
fn explain_wrong_method(response: ServiceResponse) -> ServiceResponse {
    let Some(allowed) = response.headers().get(header::ALLOW).cloned() else { return response };
    let message = format!("this path takes only {}", allowed.to_str().unwrap_or_default());
    let mut explained = ApiError::usage(message).with_status(StatusCode::METHOD_NOT_ALLOWED).error_response();
    explained.headers_mut().insert(header::ALLOW, allowed);
    response.into_response(explained)
}
