//! Which flags an experiment's cases fix, and which they sweep.

use super::{
    file::{Table, in_order},
    flags::{Section, Setting, flag_name},
    source::Source,
};
use anyhow::Result;
use std::collections::BTreeSet;
use toml::{Spanned, Value};

/// A flag, with each value that it takes. It is never empty.
type Axis = Vec<Setting>;

/// The settings of the file, then of a variant, then of the command line. Each takes the place of the earlier.
#[derive(Default)]
pub struct Layers {
    pub fixed: Vec<Setting>,
    pub axes: Vec<Axis>,
}

impl Layers {
    pub fn add(
        &mut self,
        source: &Source,
        network: &Table,
        bench: &Table,
        sweep: &Table<Vec<Spanned<Value>>>,
    ) -> Result<()> {
        let mut seen = BTreeSet::new();
        let mut once =
            |key: &Spanned<String>| match seen.insert(flag_name(key.get_ref())) {
                true => Ok(()),
                false => Err(source
                    .mistake(key, format!("`{}` is already set; a setting is either fixed or swept", key.get_ref()))),
            };
        for (section, table) in [(Section::Network, network), (Section::Bench, bench)] {
            for (key, value) in in_order(table) {
                let setting = Setting::new(source, Some(section), key.get_ref(), value.clone(), key.into())?;
                once(key)?;
                self.axes.retain(|axis| axis[0].name != setting.name);
                self.fix(setting);
            }
        }
        for (key, values) in in_order(sweep) {
            once(key)?;
            let mut axis = Axis::new();
            for value in values {
                if axis.iter().any(|earlier| earlier.value == *value.get_ref()) {
                    return Err(source.mistake(value, "a value is there twice; `repetitions` repeats a case"));
                }
                let setting = Setting::new(source, None, key.get_ref(), value.get_ref().clone(), key.into())?;
                axis.push(Setting { origin: value.into(), ..setting });
            }
            if axis.is_empty() {
                return Err(source.mistake(key, "it has no values"));
            }
            self.sweep(axis);
        }
        Ok(())
    }

    /// A flag that is swept stays so, over the value or the values that are given.
    pub fn overrule(&mut self, setting: Setting) {
        if self.axes.iter().all(|axis| axis[0].name != setting.name) {
            return self.fix(setting);
        }
        let values = setting.value.as_array().filter(|items| !items.is_empty()).cloned();
        let values = values.unwrap_or_else(|| vec![setting.value.clone()]);
        self.sweep(values.into_iter().map(|value| Setting { value, ..setting.clone() }).collect());
    }

    fn fix(&mut self, setting: Setting) {
        self.fixed.retain(|earlier| earlier.name != setting.name);
        self.fixed.push(setting);
    }

    fn sweep(&mut self, axis: Axis) {
        self.fixed.retain(|earlier| earlier.name != axis[0].name);
        match self.axes.iter_mut().find(|earlier| earlier[0].name == axis[0].name) {
            Some(earlier) => *earlier = axis,
            None => self.axes.push(axis),
        }
    }

    /// The first axis changes fastest.
    pub fn combinations(&self) -> Vec<Vec<Setting>> {
        let mut all = vec![Vec::new()];
        for axis in &self.axes {
            let with = |setting: &Setting| {
                all.iter()
                    .map(|earlier| [earlier.as_slice(), std::slice::from_ref(setting)].concat())
                    .collect::<Vec<_>>()
            };
            all = axis.iter().flat_map(with).collect();
        }
        all
    }
}
