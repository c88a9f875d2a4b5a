//! What a plugin has done and is doing, for Prometheus.

mod figures;
mod text;

pub use figures::{Figures, Gauges, ToolFigures, public_code};
pub use text::{CONTENT_TYPE, exposition};

use parking_lot::Mutex;

type Source = Box<dyn Fn(&mut Figures) + Send + Sync>;

/// Collects one plugin's figures from the parts that have them.
pub struct Meter {
    plugin: String,
    sources: Mutex<Vec<Source>>,
}

impl Meter {
    pub fn new(plugin: String) -> Self {
        Self { plugin, sources: Mutex::default() }
    }

    /// Adds a part that has figures. `source` must not block.
    pub fn add_source(&self, source: impl Fn(&mut Figures) + Send + Sync + 'static) {
        self.sources.lock().push(Box::new(source));
    }

    pub fn read(&self) -> Figures {
        let mut figures = Figures { plugin: self.plugin.clone(), ..Figures::default() };
        self.sources.lock().iter().for_each(|source| source(&mut figures));
        figures
    }
}
