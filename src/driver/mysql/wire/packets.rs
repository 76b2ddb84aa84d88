//! Sends and receives MySQL's packets. Each travels in frames of at most 16 MiB, which are numbered
//! from 0 with each command.

use mysql::MySqlError;
use mysql_common::constants::CapabilityFlags;
use mysql_common::io::ParseBuf;
use mysql_common::packets::{ErrPacket, OkPacket, OkPacketDeserializer, OkPacketKind};
use mysql_common::proto::MyDeserialize;
use mysql_common::proto::codec::error::PacketCodecError;
use mysql_common::proto::codec::packet_to_chunks;

use super::compression::Compressed;
use crate::driver::channel::{Channel, protocol_error};
use crate::driver::socket::Check;
use crate::error::{Error, Result};

/// A frame of this size is followed by another of the same packet.
pub(super) const LARGEST_PAYLOAD: usize = 0xff_ffff;
/// A frame's header is a length of three bytes and its number.
const HEADER: usize = 4;
/// The first byte of an error packet.
const ERROR: u8 = 0xff;

pub(super) struct Packets {
    pub(super) channel: Channel,
    /// The number of the next frame.
    sequence: u8,
    /// Under compression the servers renumber their frames, so the numbers are not checked.
    pub(super) is_compressed: bool,
    /// A packet that is larger than this is refused.
    max_size: usize,
}

/// The length and the number of the frame that `bytes` begin with.
#[inline]
fn frame_header(bytes: &[u8]) -> Option<(usize, u8)> {
    let &[a, b, c, number] = bytes.first_chunk()?;
    Some((u32::from_le_bytes([a, b, c, 0]) as usize, number))
}

impl Packets {
    pub(super) fn new(channel: Channel, max_size: Option<usize>) -> Self {
        let max_size = max_size.unwrap_or(usize::MAX);
        Self { channel, sequence: 0, is_compressed: false, max_size }
    }

    pub(super) fn compress(&mut self, level: mysql::Compression) -> Result<()> {
        self.is_compressed = true;
        self.channel.add_layer(|stream| Ok(Box::new(Compressed::new(stream, level))))
    }

    /// Sends the first packet of a command.
    pub(super) fn send_command(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>),
        check: Check<'_>,
    ) -> Result<()> {
        self.sequence = 0;
        self.send(write, check)
    }

    /// Sends several commands of one frame each. `expect_answer` must go before each one's answer.
    pub(super) fn send_commands<'p>(
        &mut self,
        payloads: impl Iterator<Item = &'p [u8]>,
        check: Check<'_>,
    ) -> Result<()> {
        for mut payload in payloads {
            packet_to_chunks(0, &mut payload, &mut self.channel.out);
        }
        self.channel.send(&mut || check())
    }

    pub(super) fn expect_answer(&mut self) {
        self.sequence = 1;
    }

    /// Sends the packet that `write` writes.
    pub(super) fn send(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>),
        check: Check<'_>,
    ) -> Result<()> {
        let mut packet = Vec::with_capacity(128);
        write(&mut packet);
        self.sequence = packet_to_chunks(self.sequence, &mut &*packet, &mut self.channel.out);
        self.channel.send(&mut || check())
    }

    /// Makes the next packet the channel's body. An error packet is returned as the error.
    #[inline]
    pub(super) fn receive(&mut self, check: Check<'_>) -> Result<()> {
        let unread = self.channel.unread();
        match frame_header(unread) {
            Some((length, number))
                if number == self.sequence
                    && length < LARGEST_PAYLOAD.min(self.max_size)
                    && HEADER + length <= unread.len()
                    && unread.get(HEADER) != Some(&ERROR) =>
            {
                self.sequence = number.wrapping_add(1);
                self.channel.advance(HEADER..HEADER + length);
                Ok(())
            }
            _ => self.wait_for_packet(check),
        }
    }

    #[inline(never)]
    fn wait_for_packet(&mut self, check: Check<'_>) -> Result<()> {
        let (mut frames, mut end, mut is_in_order) = (0, 0, true);
        loop {
            let header = frame_header(&self.channel.unread()[end..]);
            let frame_end = end + HEADER + header.map_or(0, |(length, _)| length);
            if frame_end - HEADER * (frames + 1) > self.max_size {
                let too_large = mysql::Error::CodecError(PacketCodecError::PacketTooLarge);
                return Err(self.channel.abort(too_large.into()));
            }
            let Some((length, number)) =
                header.filter(|_| frame_end <= self.channel.unread().len())
            else {
                check()?;
                self.channel.fill(frame_end)?;
                continue;
            };
            is_in_order &= number == self.sequence || self.is_compressed;
            (frames, end, self.sequence) = (frames + 1, frame_end, number.wrapping_add(1));
            if length < LARGEST_PAYLOAD {
                break;
            }
        }
        self.join_frames(frames, end);
        match self.channel.body().first() {
            // A server that ends a session says why in a frame that has any number.
            Some(&ERROR) => Err(self.server_error()),
            _ if is_in_order => Ok(()),
            _ => Err(self.channel.abort(protocol_error())),
        }
    }

    /// Moves the payloads of a packet's frames together, over the headers between them.
    fn join_frames(&mut self, frames: usize, end: usize) {
        let bytes = self.channel.unread_mut();
        for frame in (0..frames - 1).rev() {
            let start = frame * (HEADER + LARGEST_PAYLOAD) + HEADER;
            bytes
                .copy_within(start..start + LARGEST_PAYLOAD, start + HEADER * (frames - 1 - frame));
        }
        self.channel.advance(HEADER * frames..end);
    }

    #[cold]
    fn server_error(&mut self) -> Error {
        // An error from before the login has no SQLSTATE.
        let mut capabilities = CapabilityFlags::empty();
        capabilities
            .set(CapabilityFlags::CLIENT_PROTOCOL_41, self.channel.part(3, 1) == Some(b"#"));
        match self.parse(capabilities) {
            Some(ErrPacket::Error(error)) => mysql::Error::from(MySqlError::from(error)).into(),
            _ => self.channel.abort(protocol_error()),
        }
    }

    /// Parses the current packet.
    pub(super) fn parse<'a, T: MyDeserialize<'a>>(&'a self, context: T::Ctx) -> Option<T> {
        ParseBuf(self.channel.body()).parse(context).ok()
    }

    /// Parses a packet that ends a command or a set.
    pub(super) fn parse_ok<K: OkPacketKind>(&self) -> Option<OkPacket<'_>> {
        self.parse(CapabilityFlags::CLIENT_PROTOCOL_41).map(OkPacketDeserializer::<K>::into_inner)
    }
}
