//! The first bytes on a stream, which say what the sender speaks and where it belongs.

use quinn::{RecvStream, SendStream};

use crate::{Closed, Options};

const MAGIC: [u8; 4] = *b"CTLF";

/// A connection and its one stream.
pub(crate) struct Wire {
    pub(crate) connection: quinn::Connection,
    pub(crate) send: SendStream,
    pub(crate) recv: RecvStream,
    /// The wire version that this side offers, and after the greetings the one that both speak.
    pub(crate) version: u32,
}

impl Wire {
    pub(crate) async fn send_hello(&mut self, options: &Options) -> Result<(), Closed> {
        let hello = [&MAGIC[..], &self.version.to_be_bytes(), &options.chain].concat();
        self.send.write_all(&hello).await.map_err(|error| Closed::of_stream(&self.connection, error))
    }

    /// Takes the other side's version if it is `acceptable`.
    ///
    /// Checks each field before reading the next, so a later version is free to change what follows its number.
    pub(crate) async fn check_hello(
        &mut self,
        options: &Options,
        acceptable: impl Fn(u32) -> bool,
    ) -> Result<(), Closed> {
        if self.read().await? != MAGIC {
            return Err(Closed::transport("not a Cuttlefish greeting"));
        }
        let version = u32::from_be_bytes(self.read().await?);
        if !acceptable(version) {
            return Err(Closed::WrongVersion { theirs: version, ours: options.wire_version });
        }
        self.version = version;
        let chain = self.read().await?;
        if chain != options.chain {
            return Err(Closed::WrongChain { theirs: chain, ours: options.chain });
        }
        Ok(())
    }

    async fn read<const N: usize>(&mut self) -> Result<[u8; N], Closed> {
        let mut field = [0; N];
        self.recv.read_exact(&mut field).await.map_err(|error| Closed::of_stream(&self.connection, error))?;
        Ok(field)
    }
}
