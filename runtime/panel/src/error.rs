//! A refusal as an HTTP response.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use driveport_station::Refused;

pub struct Error(Refused);

impl From<Refused> for Error {
    fn from(refused: Refused) -> Self {
        Self(refused)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        match self.0 {
            Refused::Usage(text) => (StatusCode::BAD_REQUEST, text),
            Refused::Failed(text) => (StatusCode::CONFLICT, text),
        }
        .into_response()
    }
}
