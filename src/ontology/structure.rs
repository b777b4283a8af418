//! Checks that every class has a finite instance of bounded size.

use rustc_hash::FxHashMap;

use super::diagnostic::Problems;
use super::{Class, Kind, MAX_DEPTH, MAX_INSTANCES, Model};

#[derive(Clone, Copy, Default)]
struct Size {
    instances: usize,
    depth: usize,
}

pub fn check(model: &Model, problems: &mut Problems) {
    let mut walk = Walk { model, problems, sizes: FxHashMap::default(), path: Vec::new() };
    for class in model.classes.values() {
        walk.measure(class);
    }
}

struct Walk<'a> {
    model: &'a Model,
    problems: &'a mut Problems,
    sizes: FxHashMap<&'a str, Size>,
    path: Vec<&'a str>,
}

impl<'a> Walk<'a> {
    /// A class at fault counts as empty, so that the classes that hold it are not blamed too.
    fn measure(&mut self, class: &'a Class) -> Size {
        if let Some(&size) = self.sizes.get(&*class.name) {
            return size;
        }
        if let Some(start) = self.path.iter().position(|name| **name == *class.name) {
            let property = if class.kind == Kind::Device { "consistsOf" } else { "hasSubService" };
            let message = format!(
                "{property} forms a cycle: {} → {}",
                self.path[start..].join(" → "),
                class.name
            );
            self.problems.error(
                &class.name,
                message,
                "remove one link, or make it optional with `only` or `max`",
            );
            return Size::default();
        }
        let too_deep = format!("its parts nest deeper than the limit of {MAX_DEPTH}");
        if self.path.len() > MAX_DEPTH {
            self.problems.error(self.path[0], too_deep, "flatten it");
            return Size::default();
        }
        self.path.push(&class.name);
        let mut size = Size { instances: 1, depth: 1 };
        for part in class.parts.iter().filter(|part| part.min > 0) {
            let Some(inner) = self.model.classes.get(&part.class).map(|inner| self.measure(inner))
            else {
                continue;
            };
            let count = if part.kind == Kind::Operation { 1 } else { part.min as usize };
            size.instances = size.instances.saturating_add(inner.instances.saturating_mul(count));
            size.depth = size.depth.max(inner.depth + 1);
        }
        self.path.pop();
        if size.depth > MAX_DEPTH {
            self.problems.error(&class.name, too_deep, "flatten it");
            size = Size::default();
        } else if size.instances > MAX_INSTANCES {
            let message = format!(
                "its mandatory parts make {} instances, over the limit of {MAX_INSTANCES}",
                size.instances
            );
            self.problems.error(&class.name, message, "lower a cardinality, or split the device");
            size = Size::default();
        }
        self.sizes.insert(&class.name, size);
        size
    }
}
