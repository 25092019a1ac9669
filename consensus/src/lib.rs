//! A Narwhal-style DAG with Bullshark ordering over opaque items.
