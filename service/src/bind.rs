//! Opens the listening socket, so that `[::]:PORT` means every address on any machine.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket};

/// Connections that may wait to be accepted.
const BACKLOG: u32 = 1024;

/// Listens on the first of `addresses` that can be had.
pub(crate) fn listen(addresses: &[SocketAddr]) -> io::Result<TcpListener> {
    let mut outcome = Err(io::Error::new(io::ErrorKind::InvalidInput, "the name has no address"));
    for &address in addresses {
        outcome = listen_on(address, dual_stack_socket);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// An IPv6 socket that takes IPv4 connections too, whatever the system's default is.
fn dual_stack_socket() -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v6()?;
    SockRef::from(&socket).set_only_v6(false)?;
    Ok(socket)
}

/// `ipv6_socket` fails where the kernel has no IPv6. Then `[::]` becomes `0.0.0.0`.
fn listen_on(
    mut address: SocketAddr,
    ipv6_socket: fn() -> io::Result<TcpSocket>,
) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { ipv6_socket() };
    let socket = match socket {
        Err(error) if address.is_ipv6() && address.ip().is_unspecified() => {
            tracing::info!(%error, "this machine has no IPv6; listening on IPv4 alone");
            address.set_ip(Ipv4Addr::UNSPECIFIED.into());
            TcpSocket::new_v4()?
        }
        other => other?,
    };
    // Lets a restarted server have its port at once. On Windows it would let two servers share it.
    #[cfg(unix)]
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn the_ipv6_wildcard_takes_both_families() {
        let listener = listen(&["[::]:0".parse().unwrap()]).unwrap();
        let port = listener.local_addr().unwrap().port();
        for host in ["127.0.0.1", "::1"] {
            TcpStream::connect((host, port)).await.unwrap();
        }
    }

    #[tokio::test]
    async fn without_ipv6_only_the_wildcard_falls_back_to_ipv4() {
        let no_ipv6 = || Err(io::ErrorKind::Unsupported.into());
        let listener = listen_on("[::]:0".parse().unwrap(), no_ipv6).unwrap();
        assert_eq!(listener.local_addr().unwrap().ip(), Ipv4Addr::UNSPECIFIED);
        assert!(listen_on("[::1]:0".parse().unwrap(), no_ipv6).is_err());
    }
}
