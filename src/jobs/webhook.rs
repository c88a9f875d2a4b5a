//! Signing a callback as Standard Webhooks says.

use std::collections::HashMap;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD as BASE64, BASE64_STANDARD_NO_PAD};
use ring::hmac;

/// The least that the standard recommends.
const LEAST_SECRET_BYTES: usize = 24;

/// Signs callbacks. It signs with each of an organisation's secrets, so that a receiver can change from one to the
/// next.
#[derive(Clone)]
pub struct Signer(Vec<hmac::Key>);

/// Returns the variable that holds an organisation's secret.
pub fn variable_for(organisation: &str) -> String {
    match organisation {
        "" => "ATOMEMO_WEBHOOK_SECRET".into(),
        name => format!("ATOMEMO_WEBHOOK_SECRET_FOR_{}", name.to_uppercase()),
    }
}

pub fn signers_from(secrets: &HashMap<String, String>) -> Result<HashMap<String, Signer>, String> {
    let signer_for = |(organisation, secrets): (&String, &String)| {
        let keys = secrets.split(',').map(key_from).collect::<Option<_>>().ok_or_else(|| {
            format!(
                "{} must be at least {LEAST_SECRET_BYTES} bytes in base64, with or without whsec_ before it. Make one \
                 with `echo whsec_$(openssl rand -base64 32)`.",
                variable_for(organisation)
            )
        })?;
        Ok((organisation.clone(), Signer(keys)))
    };
    secrets.iter().map(signer_for).collect()
}

fn key_from(secret: &str) -> Option<hmac::Key> {
    let digits = secret.trim().trim_start_matches("whsec_").trim_end_matches('=');
    let key = BASE64_STANDARD_NO_PAD.decode(digits).ok().filter(|key| key.len() >= LEAST_SECRET_BYTES)?;
    Some(hmac::Key::new(hmac::HMAC_SHA256, &key))
}

impl Signer {
    /// Returns the three headers for one attempt. `id` is the same in every attempt.
    pub fn headers(&self, id: &str, seconds_since_1970: u64, body: &[u8]) -> Vec<(String, String)> {
        let signature_by = |key| {
            let mut context = hmac::Context::with_key(key);
            context.update(format!("{id}.{seconds_since_1970}.").as_bytes());
            context.update(body);
            format!("v1,{}", BASE64.encode(context.sign()))
        };
        vec![
            ("webhook-id".into(), id.into()),
            ("webhook-timestamp".into(), seconds_since_1970.to_string()),
            ("webhook-signature".into(), self.0.iter().map(signature_by).collect::<Vec<_>>().join(" ")),
        ]
    }
}
