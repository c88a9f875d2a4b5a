//! `ATOMEMO_DATABASE_URL`, whose `sslmode` and `sslrootcert` mean what they do to `psql`.

use std::path::PathBuf;

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::SslMode;

/// What is checked of the server's certificate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Check {
    Nothing,
    Authority,
    AuthorityAndName,
}

pub struct PostgresUrl {
    pub(super) config: Config,
    pub(super) check: Check,
    /// The authorities to trust in place of the system's.
    pub(super) roots: Option<PathBuf>,
}

impl PostgresUrl {
    /// Parses the URL. An error never quotes it, since it may have a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        if !url.starts_with("postgresql://") && !url.starts_with("postgres://") {
            return Err("it does not begin with postgresql://".into());
        }
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        let mut mode = None;
        let mut roots = None;
        let mut others = Vec::new();
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", value)) => roots = Some(percent_decode_str(value).decode_utf8_lossy()),
                _ => others.push(option),
            }
        }
        let names_the_system = roots.as_deref() == Some("system");
        let (ssl_mode, check) = match mode {
            Some("disable") => (SslMode::Disable, Check::Nothing),
            Some("verify-full") => (SslMode::Require, Check::AuthorityAndName),
            _ if names_the_system => (SslMode::Require, Check::AuthorityAndName),
            None | Some("allow" | "prefer") => (SslMode::Prefer, Check::Nothing),
            Some("require") if roots.is_none() => (SslMode::Require, Check::Nothing),
            Some("require" | "verify-ca") if roots.is_some() => (SslMode::Require, Check::Authority),
            Some("verify-ca") => return Err("sslmode=verify-ca needs sslrootcert".into()),
            Some(_) => return Err("sslmode must be disable, prefer, require, verify-ca or verify-full".into()),
        };
        let unreadable = |_| "it has a part that is not valid, or an option that is not known".to_owned();
        let mut config: Config = format!("{address}?{}", others.join("&")).parse().map_err(unreadable)?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err("it names no host".into());
        }
        config.ssl_mode(ssl_mode);
        if config.get_application_name().is_none() {
            config.application_name("atomemo");
        }
        let roots = roots.filter(|_| !names_the_system).map(|path| PathBuf::from(&*path));
        Ok(Self { config, check, roots })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_mode_says_what_is_checked() {
        for (query, mode, check) in [
            ("", SslMode::Prefer, Check::Nothing),
            ("?sslmode=disable", SslMode::Disable, Check::Nothing),
            ("?connect_timeout=3&sslmode=require", SslMode::Require, Check::Nothing),
            ("?sslmode=require&sslrootcert=ca.pem", SslMode::Require, Check::Authority),
            ("?sslmode=verify-full", SslMode::Require, Check::AuthorityAndName),
            ("?sslrootcert=system", SslMode::Require, Check::AuthorityAndName),
        ] {
            let url = PostgresUrl::parse(&format!("postgresql://me:secret@localhost/jobs{query}")).unwrap();
            assert_eq!((url.config.get_ssl_mode(), url.check), (mode, check), "{query}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_error_quotes_the_password(before in "[ -~]{0,6}", after in "[ -~]{0,20}") {
            if let Err(error) = PostgresUrl::parse(&format!("postgresql://me:{before}hunter2{after}")) {
                prop_assert!(!error.contains("hunter2"));
            }
        }
    }
}
