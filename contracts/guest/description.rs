//! Writes a module's description at compile time. The manual's page on the contract interface gives its format.

/// What the bytes of a value mean.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Layout {
    Bool,
    /// Of 8, 16, 32 or 64 bits.
    Unsigned(u32),
    Address,
    Id,
    /// Exactly so many.
    Bytes(usize),
    /// At most so many bytes.
    Text(usize),
    /// Named fields, one after another.
    Record(&'static [(&'static str, Layout)]),
    /// All the bytes that are left, which people see and type as hex.
    Opaque,
}

/// What one line of an entry stands for.
#[derive(Clone, Copy)]
pub enum Role {
    Object,
    Coin,
    Typed(&'static str),
    Argument(Layout),
    /// The data of an object or an event.
    Fields(Layout),
}

/// A function, a type or an event.
pub struct Entry {
    pub keyword: &'static str,
    pub name: &'static str,
    pub doc: &'static [&'static str],
    pub parts: &'static [(&'static str, Role)],
}

impl Entry {
    pub const fn length(&self) -> usize {
        self.write::<0>().length
    }

    pub const fn bytes<const N: usize>(&self) -> [u8; N] {
        self.write().bytes
    }

    // Constant functions have no `for` loops, and in Rust 1.63 no `&mut`.
    const fn write<const N: usize>(&self) -> Output<N> {
        let mut output = Output { bytes: [0; N], length: 0 }.text(self.keyword).byte(b' ').name(self.name);
        output = output.byte(b'\n').doc(self.doc);
        let mut position = 0;
        while position < self.parts.len() {
            let (name, role) = self.parts[position];
            output = match role {
                Role::Object => output.text("object ").name(name),
                Role::Coin => output.text("coin ").name(name),
                Role::Typed(type_name) => output.text("object ").name(name).byte(b' ').name(type_name),
                Role::Argument(layout) => output.text("argument").fields(Some(&Path { parent: None, name }), layout),
                Role::Fields(layout) => output.text("fields").fields(None, layout),
            };
            output = output.byte(b'\n');
            position += 1;
        }
        output
    }
}

/// A field inside records, such as `corner.x`.
struct Path<'a> {
    parent: Option<&'a Path<'a>>,
    name: &'a str,
}

/// Counts every byte, and keeps the first `N`.
struct Output<const N: usize> {
    bytes: [u8; N],
    length: usize,
}

impl<const N: usize> Output<N> {
    const fn byte(mut self, byte: u8) -> Self {
        if self.length < N {
            self.bytes[self.length] = byte;
        }
        self.length += 1;
        self
    }

    /// Keeps it on one line.
    const fn text_from(mut self, text: &str, mut position: usize) -> Self {
        while position < text.len() {
            let byte = text.as_bytes()[position];
            self = self.byte(if byte.is_ascii_control() { b' ' } else { byte });
            position += 1;
        }
        self
    }

    const fn text(self, text: &str) -> Self {
        self.text_from(text, 0)
    }

    /// Leaves out the `r#` of a raw identifier.
    const fn name(self, name: &str) -> Self {
        self.text_from(name, if matches!(name.as_bytes(), [b'r', b'#', ..]) { 2 } else { 0 })
    }

    const fn number(mut self, number: usize) -> Self {
        if number >= 10 {
            self = self.number(number / 10);
        }
        self.byte(b'0' + (number % 10) as u8)
    }

    /// Only the first paragraph, since every call pays for each byte of the module.
    const fn doc(mut self, lines: &[&str]) -> Self {
        let (mut position, mut has_begun) = (0, false);
        while position < lines.len() {
            let line = lines[position];
            if line.is_empty() && has_begun {
                break;
            }
            if !line.is_empty() {
                if !has_begun {
                    self = self.text("doc");
                    has_begun = true;
                }
                if line.as_bytes()[0] != b' ' {
                    self = self.byte(b' ');
                }
                self = self.text(line);
            }
            position += 1;
        }
        if has_begun {
            self = self.byte(b'\n');
        }
        self
    }

    const fn path(mut self, path: &Path) -> Self {
        if let Some(parent) = path.parent {
            self = self.path(parent).byte(b'.');
        }
        self.name(path.name)
    }

    const fn label(self, path: Option<&Path>) -> Self {
        match path {
            Some(path) => self.byte(b' ').path(path).byte(b':'),
            None => self.text(" value:"),
        }
    }

    const fn fields(mut self, path: Option<&Path>, layout: Layout) -> Self {
        match layout {
            Layout::Bool => self.label(path).text("bool"),
            Layout::Unsigned(bits) => self.label(path).byte(b'u').number(bits as usize),
            Layout::Address => self.label(path).text("address"),
            Layout::Id => self.label(path).text("id"),
            Layout::Bytes(length) => self.label(path).text("bytes(").number(length).byte(b')'),
            Layout::Text(length) => self.label(path).text("text(").number(length).byte(b')'),
            Layout::Opaque => self.label(path).text("opaque"),
            Layout::Record(fields) => {
                let mut position = 0;
                while position < fields.len() {
                    let (name, layout) = fields[position];
                    self = self.fields(Some(&Path { parent: path, name }), layout);
                    position += 1;
                }
                self
            }
        }
    }
}
