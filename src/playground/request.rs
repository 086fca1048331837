//! A request's settings. They come as they were typed, and one that is blank was not given.

use serde_json::Value as Json;

use crate::error::Error;
use crate::iloc::{CourseMachine, Dialect};
use crate::interp::Preload;
use crate::options::Options;
use crate::pipeline::Level;
use crate::program::{check_allocation, plan};

pub struct Request(Json);

impl Request {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let refuse = |problem| Error::usage(format!("the request is not JSON: {problem}"));
        serde_json::from_slice(bytes).map(Self).map_err(refuse)
    }

    pub fn text(&self, field: &str) -> &str {
        self.0[field].as_str().unwrap_or_default()
    }

    /// They come as an array of numbers.
    pub fn bytes(&self, field: &str) -> Vec<u8> {
        serde_json::from_value(self.0[field].clone()).unwrap_or_default()
    }

    pub fn flag(&self, field: &str) -> bool {
        self.0[field] == true
    }

    pub fn options(&self) -> Result<Options, Error> {
        let level = self.choice("level", &Level::ALL, Level::name)?;
        let fragment = self.given("fragment").is_some();
        // A blank field stands for the default, so an empty list needs a word.
        let live_out = match self.given("liveOut") {
            Some("none") => Some(Vec::new()),
            _ => self.list("liveOut"),
        };
        let options = Options {
            level: level.unwrap_or_default(),
            has_no_level: level.is_none(),
            fragment,
            live_out: live_out.filter(|_| fragment),
            passes: self.list("passes"),
            dialect: self.choice("dialect", &Dialect::ALL, Dialect::name)?,
            machine: self.choice("machine", &CourseMachine::ALL, |machine| machine.name)?,
            registers: self.number("registers")?,
            preloads: self.preloads()?,
            ..Options::default()
        };
        plan(&options)?;
        check_allocation(&options)?;
        Ok(options)
    }

    fn preloads(&self) -> Result<Vec<Preload>, Error> {
        let words: Vec<_> = self.text("preloads").split_whitespace().map(str::to_owned).collect();
        Preload::parse_all(&words).map_err(|problem| Error::usage(format!("in Memory: {problem}")))
    }

    fn given(&self, field: &str) -> Option<&str> {
        Some(self.text(field).trim()).filter(|text| !text.is_empty())
    }

    fn choice<T: Copy>(
        &self,
        field: &str,
        all: &[T],
        name: fn(T) -> &'static str,
    ) -> Result<Option<T>, Error> {
        let Some(wanted) = self.given(field) else { return Ok(None) };
        match all.iter().find(|&&choice| name(choice) == wanted) {
            Some(&choice) => Ok(Some(choice)),
            None => Err(Error::usage(format!("there is no {field} `{wanted}`"))),
        }
    }

    fn number(&self, field: &str) -> Result<Option<u32>, Error> {
        let refuse = |text| Error::usage(format!("`{text}` is not a number of {field}"));
        self.given(field).map(|text| text.parse().map_err(|_| refuse(text))).transpose()
    }

    /// Names, with commas or spaces between them.
    fn list(&self, field: &str) -> Option<Vec<String>> {
        let names = self.given(field)?.split(|c: char| c == ',' || c.is_whitespace());
        Some(names.filter(|name| !name.is_empty()).map(str::to_owned).collect())
    }
}
