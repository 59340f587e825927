use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing::get};
use serde_json::json;

#[wstd_axum::http_server]
fn main() -> Router {
    Router::new().route("/greetings/{name}", get(greet))
}

async fn greet(Path(name): Path<String>) -> Response {
    if name.chars().count() > 40 {
        return problem(StatusCode::BAD_REQUEST, "A name may have 40 characters");
    }
    Json(json!({ "greeting": format!("Hello, {name}!") })).into_response()
}

/// An RFC 7807 error, like the gateway's own.
fn problem(status: StatusCode, detail: &str) -> Response {
    let body =
        json!({ "title": status.canonical_reason(), "status": status.as_u16(), "detail": detail });
    (
        status,
        [(header::CONTENT_TYPE, "application/problem+json")],
        Json(body),
    )
        .into_response()
}
