//! Coded computing with distributed encoding, after Khooshemehr and Maddah-Ali,
//! "Vers: fully distributed Coded Computing System with Distributed Encoding".
//!
//! K *owners* each hold an input and want a polynomial *target* function of it. They send
//! their inputs to N *workers*. Each worker combines the K inputs into one coded input, applies
//! the target to that, and reports the result with a *tag* of the inputs it was given. Up to
//! beta owners may hand out v *versions* of their input, and up to a workers may lie. The
//! [`Decoder`] still recovers every honest owner's value from v^beta·d(K−1)+1+2a reports, and
//! from fewer it gives the right value or none.
//!
//! ```
//! use vers_coding::{Element, HashTag, Lagrange, Params, Vers, target};
//!
//! let square = target::from_fn(2, |x: &[Element]| vec![x[0] * x[0]]);
//! let params = Params { owners: 3, degree: 2, adversaries: 1, versions: 2, liars: 0 };
//! let vers = Vers::new(square, Lagrange::new(3)?, HashTag, 9, params)?;
//!
//! let mut decoder = vers.decoder(1)?;
//! for worker in 0..9 {
//!     // Owner 0 tells even workers 10 and odd workers 11.
//!     let inputs = [10 + u64::from(worker % 2), 5, 7].map(|x| [Element::new(x)]);
//!     decoder.push(vers.work(worker, &inputs)?)?;
//! }
//! assert_eq!(decoder.decode().value(2)?, [Element::new(49)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The crate does no I/O and knows nothing of blocks. [`lab`] holds the paper's experiments.

mod decoder;
mod encoder;
pub mod field;
mod interpolate;
pub mod lab;
mod params;
mod reed_solomon;
mod scaled;
mod system;
mod tag;
pub mod target;

pub use decoder::{Decoder, Decoding, Group, Report, ReportError, Unproven};
pub use encoder::{Encoder, InputError, Lagrange};
pub use field::Element;
pub use num_bigint::BigUint;
pub use params::{MAX_OWNERS, Params, ParamsError};
pub use scaled::ScaledLagrange;
pub use system::Vers;
pub use tag::{AlgebraicTag, HashTag, TagFunction};
pub use target::Target;
