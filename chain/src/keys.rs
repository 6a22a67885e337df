//! Ed25519 keys and signatures, under ZIP-215 rules so that batch and single checks agree.

use std::fmt;

use ed25519_dalek::hazmat::{self, ExpandedSecretKey};
use ed25519_zebra::{SigningKey, VerificationKey};

use crate::codec;
use crate::hash::hex_text;

/// The public half of a key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey(pub [u8; 32]);

/// An Ed25519 signature.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Signature(pub [u8; 64]);

hex_text!(PublicKey);
hex_text!(Signature);
codec::text_or_binary!(PublicKey, [u64; 4], |key| codec::to_words(&key.0), |words| Self(
    codec::from_words(&words)
));
codec::text_or_binary!(Signature, [u64; 8], |signature| codec::to_words(&signature.0), |words| {
    Self(codec::from_words(&words))
});

impl PublicKey {
    /// Whether `signature` is this key's, over `message`.
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        self.decompress().is_some_and(|key| key.verify(&signature.0.into(), message).is_ok())
    }

    /// Whether these bytes are a point of the curve. Nobody can sign for a key that is not.
    pub fn is_valid(&self) -> bool {
        self.decompress().is_some()
    }

    /// Whether it is [valid](Self::is_valid), and it takes a secret to sign for it. Anybody can
    /// sign for the few points of small order, such as the key of all zeros.
    pub fn is_safe(&self) -> bool {
        ed25519_dalek::VerifyingKey::from_bytes(&self.0).is_ok_and(|key| !key.is_weak())
    }

    pub(crate) fn decompress(&self) -> Option<VerificationKey> {
        VerificationKey::try_from(self.0).ok()
    }
}

/// A signing key. It has no `Display`, and its `Debug` shows only the public half.
#[derive(Clone)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// A new key from the operating system's randomness.
    pub fn generate() -> Self {
        Self::from_seed(rand::random())
    }

    /// The key with this RFC 8032 seed.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(seed.into())
    }

    /// The seed, which is the whole secret.
    pub fn seed(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// The public half.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verification_key().into())
    }

    /// Signs `message`.
    pub fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).to_bytes())
    }

    /// Signs `message` with a signature that no other call gives, so that its signer can tell it
    /// from other signatures over the same message. It verifies like any other.
    pub fn sign_uniquely(&self, message: &[u8]) -> Signature {
        self.sign_with_salt(message, rand::random())
    }

    /// Signs `message` with a signature that differs from salt to salt.
    pub fn sign_with_salt(&self, message: &[u8], salt: [u8; 32]) -> Signature {
        let mut key = ExpandedSecretKey::from(&self.seed());
        // Ed25519 derives its nonce from this secret and the message. The salt is mixed into the
        // secret and does not replace it, so a poor random number generator cannot leak the key.
        key.hash_prefix = blake3::keyed_hash(&key.hash_prefix, &salt).into();
        let public = ed25519_dalek::VerifyingKey::from(&key);
        Signature(hazmat::raw_sign::<sha2::Sha512>(&key, message, &public).to_bytes())
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey of {:?}", self.public())
    }
}
