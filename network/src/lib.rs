//! Authenticated, framed links over QUIC.
