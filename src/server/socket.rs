//! Listening sockets, TCP or Unix, behind one type.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use tokio::net::{TcpListener, TcpSocket, UnixListener};

use crate::source::http::SharedStream;

#[derive(Debug)]
pub enum Socket {
    Tcp(TcpListener),
    /// The path is kept so that `drop` can remove the socket file.
    Unix(UnixListener, PathBuf),
}

/// The address that a request came from. A Unix socket's clients have none.
#[derive(Clone, Copy, Debug)]
pub struct ClientAddress(pub Option<IpAddr>);

impl Socket {
    /// Listens on `address`, and also returns the bound address, which differs when the port is 0. `advice`
    /// ends the error message, and tells the user how to choose another address.
    pub fn tcp(address: SocketAddr, advice: &str) -> anyhow::Result<(Self, SocketAddr)> {
        let listen = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            let listener = socket.listen(1024)?;
            let bound = listener.local_addr()?;
            io::Result::Ok((Self::Tcp(listener), bound))
        };
        listen().map_err(|error| {
            let cause = match error.kind() {
                ErrorKind::AddrInUse => "the port is in use; stop the program that has it, or".into(),
                ErrorKind::AddrNotAvailable => "this machine has no such address;".into(),
                ErrorKind::PermissionDenied => "this user may not take that port;".into(),
                _ => format!("{error};"),
            };
            anyhow!("cannot listen on {address}: {cause} {advice}")
        })
    }

    /// Listens on `path`, replacing any socket file there. That is safe because the caller holds the store's
    /// lock, so the errd that created the old file has exited.
    pub fn unix(path: &Path) -> io::Result<Self> {
        if let Err(error) = fs::remove_file(path)
            && error.kind() != ErrorKind::NotFound
        {
            return Err(error);
        }
        let (short_path, _directory) = crate::endpoint::short_socket_path(path);
        let socket = Self::Unix(UnixListener::bind(short_path)?, path.into());
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(socket)
    }

    /// Waits for the next connection. It retries after errors, such as running out of file descriptors.
    pub async fn accept(&self) -> (SharedStream, ClientAddress) {
        let mut has_warned = false;
        loop {
            match self.try_accept().await {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !has_warned {
                        has_warned = true;
                        tracing::warn!("cannot accept a connection: {error}; check `ulimit -n`");
                    }
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    async fn try_accept(&self) -> io::Result<(SharedStream, ClientAddress)> {
        match self {
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                // This fails only if the connection is already closed, which the first read will report.
                let _ = stream.set_nodelay(true);
                Ok((SharedStream::new(stream), ClientAddress(Some(peer.ip()))))
            }
            Self::Unix(listener, _) => {
                Ok((SharedStream::new(listener.accept().await?.0), ClientAddress(None)))
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // If this fails, the next start replaces the file.
            let _ = fs::remove_file(path);
        }
    }
}
