//! The protocol's zlib compression, as a layer under its packets.

use std::io::{self, Read, Write};

use bytes::{Buf, BytesMut};
use mysql::Compression;
use mysql_common::proto::codec::{ChunkInfo, CompDecoder, compress};

use crate::driver::channel::Stream;

/// How many bytes are compressed into one frame, whose length must fit three bytes.
const FRAME_SIZE: usize = 1 << 20;

pub(super) struct Compressed {
    stream: Box<dyn Stream>,
    level: Compression,
    /// Compressed frames have numbers of their own, from 0 with each command.
    sequence: u8,
    decoder: CompDecoder,
    received: BytesMut,
    decompressed: BytesMut,
    unsent: BytesMut,
}

impl Compressed {
    pub(super) fn new(stream: Box<dyn Stream>, level: Compression) -> Self {
        let (received, decompressed, unsent) = Default::default();
        let decoder = CompDecoder::Idle;
        Self { stream, level, sequence: 0, decoder, received, decompressed, unsent }
    }
}

impl Read for Compressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decompressed.is_empty() {
            // A new buffer frees what a large frame took.
            self.decompressed = BytesMut::new();
            let frame = self.decoder.decode(&mut self.received, &mut self.decompressed, usize::MAX);
            match frame.map_err(io::Error::other)? {
                Some(ChunkInfo::Last(number) | ChunkInfo::Middle(number)) => {
                    self.sequence = number.wrapping_add(1);
                }
                None => match self.stream.read(buffer)? {
                    0 => return Ok(0),
                    length => self.received.extend_from_slice(&buffer[..length]),
                },
            }
        }
        (&mut self.decompressed).reader().read(buffer)
    }
}

impl Write for Compressed {
    /// Takes a whole packet, whose first frame has the number 0 if it begins a command.
    fn write(&mut self, packet: &[u8]) -> io::Result<usize> {
        let first = if packet.get(3) == Some(&0) { 0 } else { self.sequence };
        // `compress` fills only the room that it is given, and data can grow by being compressed.
        self.unsent.reserve(packet.len() + packet.len() / 4 + 1024);
        let next = compress(first, self.level, FRAME_SIZE, &mut packet.into(), &mut self.unsent);
        self.sequence = next.map_err(io::Error::other)?;
        Ok(packet.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        while !self.unsent.is_empty() {
            match self.stream.write(&self.unsent)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                length => self.unsent.advance(length),
            }
        }
        self.unsent = BytesMut::new();
        self.stream.flush()
    }
}
