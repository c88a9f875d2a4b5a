//! The state folder, which is made when it is first needed.

use std::fs::DirBuilder;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::keys::random_bytes;
use crate::logbook::Logbook;

#[derive(serde::Deserialize)]
#[serde(tag = "origin", content = "path", rename_all = "snake_case")]
pub enum Wanted {
    /// The operator chose it, so no other will do.
    Setting(PathBuf),
    /// A temporary folder serves if this one cannot be written.
    Default(PathBuf),
    /// It is removed at the end.
    Temporary,
}

pub struct StateFolder {
    wanted: Wanted,
    logbook: Arc<Logbook>,
    made: Mutex<Option<Made>>,
}

struct Made {
    path: PathBuf,
    is_temporary: bool,
}

impl StateFolder {
    pub fn new(wanted: Wanted, logbook: Arc<Logbook>) -> Self {
        Self { wanted, logbook, made: Mutex::default() }
    }

    /// Makes the folder if it is not there yet, or if someone has removed it.
    pub fn path(&self) -> io::Result<PathBuf> {
        let mut made = self.made.lock();
        match &*made {
            Some(made) if made.is_temporary => Ok(made.path.clone()),
            Some(made) => for_its_owner().recursive(true).create(&made.path).map(|()| made.path.clone()),
            None => Ok(made.insert(self.make()?).path.clone()),
        }
    }

    /// Whether this run or an earlier one has left `name` there. It makes nothing.
    pub fn has(&self, name: &str) -> bool {
        match (&*self.made.lock(), &self.wanted) {
            (Some(Made { path, .. }), _) | (None, Wanted::Setting(path) | Wanted::Default(path)) => {
                path.join(name).exists()
            }
            (None, Wanted::Temporary) => false,
        }
    }

    pub fn remove_if_temporary(&self) {
        if let Some(made) = self.made.lock().as_ref().filter(|made| made.is_temporary) {
            let _ = std::fs::remove_dir_all(&made.path);
        }
    }

    fn make(&self) -> io::Result<Made> {
        let (Wanted::Setting(path) | Wanted::Default(path)) = &self.wanted else { return make_temporary() };
        let wanted = path.display();
        match make_writable(path) {
            Ok(()) => {
                self.logbook.info(format!("Keys, files and jobs are kept in {wanted}"));
                Ok(Made { path: path.clone(), is_temporary: false })
            }
            Err(error) if matches!(self.wanted, Wanted::Setting(_)) => {
                Err(io::Error::new(error.kind(), format!("ATOMEMO_STATE_DIR cannot be written: {error}")))
            }
            Err(error) => {
                self.logbook.warning(format!(
                    "Cannot write {wanted}: {error}. A temporary folder serves instead, so links, saved objects and \
                     jobs end with this process. Set ATOMEMO_STATE_DIR to a folder that lasts."
                ));
                make_temporary()
            }
        }
    }
}

fn make_temporary() -> io::Result<Made> {
    let path = std::env::temp_dir().join(format!("atomemo-{}", random_name()?));
    for_its_owner().create(&path)?;
    Ok(Made { path, is_temporary: true })
}

fn make_writable(path: &Path) -> io::Result<()> {
    for_its_owner().recursive(true).create(path)?;
    let trial = path.join(random_name()?);
    std::fs::write(&trial, "")?;
    std::fs::remove_file(trial)
}

fn random_name() -> io::Result<String> {
    Ok(format!("{:016x}", u64::from_le_bytes(random_bytes()?)))
}

pub fn for_its_owner() -> DirBuilder {
    #[allow(unused_mut)]
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
}
