//! Keeps other sites from using a visitor's browser against this server.

use std::net::IpAddr;

use axum::http::{Request, header};
use tonic::Status;

/// Refuses a request that a page of another origin made. Programs send neither header.
pub(crate) fn check_origin<B>(request: &Request<B>) -> Result<(), Status> {
    let headers = request.headers();
    let is_own = match (headers.get("sec-fetch-site"), headers.get(header::ORIGIN)) {
        (Some(site), _) => site == "same-origin" || site == "none",
        // Browsers send the first header only to loopback and over TLS, but this with every write.
        (None, Some(origin)) => {
            let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
            origin.is_some_and(|(_, origin)| origin.eq_ignore_ascii_case(authority(request)))
        }
        (None, None) => true,
    };
    is_own.then_some(()).ok_or_else(|| Status::permission_denied("another site made this request"))
}

/// Refuses a host name that a stranger could have pointed at this server, to make it their own
/// origin (DNS rebinding). Nobody can do that with an address, or a name without a dot.
pub(crate) fn check_host<B>(request: &Request<B>, allowed: &[String]) -> Result<(), Status> {
    let authority = authority(request);
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => host,
        _ => authority,
    };
    let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
    if host.parse::<IpAddr>().is_ok()
        || !host.contains('.')
        || host.ends_with(".localhost")
        || allowed.iter().any(|name| name.eq_ignore_ascii_case(&host))
    {
        return Ok(());
    }
    let shown: String = host.chars().take(255).collect();
    Err(Status::permission_denied(format!(
        "a server without tokens answers to the name {shown:?} only if it is given --allow-host"
    )))
}

fn authority<B>(request: &Request<B>) -> &str {
    let header = || Some(request.headers().get(header::HOST)?.to_str().unwrap_or("not.ascii"));
    request.uri().authority().map(|it| it.as_str()).or_else(header).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(headers: &[(&str, &str)]) -> Request<()> {
        let with = |request: axum::http::request::Builder, &(name, value): &(&str, &str)| {
            request.header(name, value)
        };
        headers.iter().fold(Request::builder(), with).body(()).unwrap()
    }

    #[test]
    fn only_names_that_no_stranger_controls_are_answered() {
        let allowed = ["Search.example".to_owned()];
        let check = |host| check_host(&request(&[("host", host)]), &allowed).is_ok();
        for host in [
            "127.0.0.1:1",
            "[::1]:1",
            "[::1]",
            "[fd00::a]:1",
            "[::ffff:10.0.0.1]:1",
            "localhost:1",
            "a.localhost",
            "search.example:1",
        ] {
            assert!(check(host), "{host}");
        }
        for host in ["other.example", "127.0.0.1.example:1", "localhost.example:1", "example.:1"] {
            assert!(!check(host), "{host}");
        }
    }

    #[test]
    fn only_the_own_origin_and_programs_are_answered() {
        let check = |name, value| check_origin(&request(&[("host", "a:1"), (name, value)])).is_ok();
        assert!(check("origin", "http://a:1") && check("sec-fetch-site", "same-origin"));
        assert!(check("user-agent", "curl"));
        assert!(!check("origin", "http://a:2") && !check("origin", "null"));
        assert!(!check("sec-fetch-site", "same-site") && !check("sec-fetch-site", "cross-site"));
    }
}
