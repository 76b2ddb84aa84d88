//! Runs one of the driver's futures with no runtime.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use crate::driver::socket::Check;
use crate::error::Result;

pub(super) fn block_on<F: Future>(future: F, check: Check<'_>) -> Result<F::Output> {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(output) => return Ok(output),
            Poll::Pending => check()?,
        }
    }
}
