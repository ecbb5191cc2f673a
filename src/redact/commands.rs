//! Finds passwords in command lines and SQL statements where no secret's name stands before them.
//!
//! A short flag means something else to each program (`-p` is a port to most), so it counts only after a
//! program that is listed here. The command may be a line for a shell or a list:
//!
//! ```text
//! curl -u admin:PASSWORD https://example.org
//! Command '['mysql', '-uroot', '-pPASSWORD']' returned non-zero exit status 1
//! ```

use super::limits::{LIST_BYTES, NAME_BYTES};
use super::text::{QUOTES, head, inside_quotes, leading_len, range_of, strip_prefix_in_any_case};
use super::values::{ValueShape, is_placeholder};
use super::{Confidence, SecretSpan};

/// How a program takes its password.
#[derive(Clone, Copy)]
pub enum PasswordFlag {
    /// `-p PASSWORD` or `-pPASSWORD`.
    Plain(&'static str),
    /// Only `-pPASSWORD`. After a space comes the name of a database.
    Attached(&'static str),
    /// `-u USER:PASSWORD`, with any of these flags.
    WithUser(&'static [&'static str]),
}

/// The start of each program's name, in lower case.
pub const PROGRAMS: [(&str, PasswordFlag); 14] = [
    ("curl", PasswordFlag::WithUser(&["--user", "--proxy-user", "-u", "-U", "-su"])),
    ("mysql", PasswordFlag::Attached("-p")),
    ("mariadb", PasswordFlag::Attached("-p")),
    ("mongo", PasswordFlag::Plain("-p")),
    ("sqlcmd", PasswordFlag::Plain("-P")),
    ("redis-cli", PasswordFlag::Plain("-a")),
    ("sshpass", PasswordFlag::Plain("-p")),
    ("docker login", PasswordFlag::Plain("-p")),
    ("podman login", PasswordFlag::Plain("-p")),
    ("registry login", PasswordFlag::Plain("-p")),
    ("az login", PasswordFlag::Plain("-p")),
    ("oc login", PasswordFlag::Plain("-p")),
    ("ldap", PasswordFlag::Plain("-w")),
    ("keytool", PasswordFlag::Plain("-storepass")),
];

/// How a finding describes such a password.
const DESCRIPTION: &str = "a password in a command";
/// Real commands give their password within this many arguments.
const MOST_ARGUMENTS: usize = 24;

/// The password among the arguments of the program whose name goes on at `at`.
pub fn password_after(text: &str, at: usize, flag: PasswordFlag) -> Option<SecretSpan> {
    let rest = head(&text[at..], LIST_BYTES);
    // The rest of the name, as in `mysqldump`, and the quote that closes it in a list.
    let rest = &rest[leading_len(head(rest, NAME_BYTES), |byte| byte.is_ascii_alphabetic())..];
    let is_list = rest.starts_with("\",") || rest.starts_with("',");
    if !is_list && !rest.starts_with(' ') {
        return None;
    }
    let mut arguments = CommandArguments { rest: &rest[1..], is_list }.take(MOST_ARGUMENTS);
    let password = loop {
        let argument = arguments.next()?;
        let mut value_of = |flag: &str| match argument.strip_prefix(flag)? {
            "" => arguments.next(),
            attached if flag.starts_with("--") => attached.strip_prefix('='),
            attached => Some(attached),
        };
        let password = match flag {
            PasswordFlag::Plain(flag) => value_of(flag),
            PasswordFlag::Attached(flag) => argument.strip_prefix(flag),
            PasswordFlag::WithUser(flags) => {
                let login = flags.iter().find_map(|flag| value_of(flag));
                login.and_then(|login| login.split_once(':')).map(|(_, password)| password)
            }
        };
        if let Some(password) = password {
            break password.trim_matches(QUOTES).trim_end_matches(';');
        }
    };
    let confidence = match ValueShape::of(password) {
        _ if is_placeholder(password) => return None,
        ValueShape::Random => Confidence::Sure,
        // `docker run mongo -p 27017:27017` gives ports.
        _ if password.bytes().all(|byte| byte.is_ascii_digit() || byte == b':') && password.contains(':') => {
            return None;
        }
        ValueShape::Mixed => Confidence::Sure,
        _ => Confidence::Doubtful,
    };
    Some(SecretSpan::credential(range_of(password, text), DESCRIPTION, confidence))
}

/// The password in a JSON array that is a command, such as `["/usr/bin/mysql","-pPASSWORD"]`.
pub fn password_in_array(array: &str) -> Option<SecretSpan> {
    let path = inside_quotes(array.strip_prefix('[').filter(|items| items.starts_with('"'))?);
    let program = path.rsplit('/').next()?;
    let &(name, flag) = PROGRAMS.iter().find(|(name, _)| program.starts_with(name))?;
    password_after(array, range_of(program, array).start + name.len(), flag)
}

/// The arguments of one command, without their quotes.
struct CommandArguments<'a> {
    rest: &'a str,
    is_list: bool,
}

impl<'a> Iterator for CommandArguments<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let is_list = self.is_list;
        let rest =
            self.rest.trim_start_matches(|next| next == ' ' || (is_list && matches!(next, ',' | '\n')));
        if rest.starts_with(QUOTES) {
            let argument = inside_quotes(rest);
            self.rest = rest.get(argument.len() + 2..).unwrap_or_default();
            return Some(argument);
        }
        if is_list || rest.starts_with(['|', '&', ';']) {
            return None;
        }
        let mut length = leading_len(rest, |byte| !byte.is_ascii_whitespace() && !b"\"'`".contains(&byte));
        // In `-p'two words'` a quote opens. Later in an argument, it closes the string that holds the command.
        if length == "-p".len() && rest[length..].starts_with(QUOTES) {
            length += 1 + inside_quotes(&rest[length..]).len();
        }
        let (argument, after) = rest.split_at(length);
        self.rest = after.strip_prefix(QUOTES).unwrap_or(after);
        (!argument.is_empty()).then_some(argument)
    }
}

/// The password after SQL's `IDENTIFIED`, as in `IDENTIFIED WITH mysql_native_password BY 'PASSWORD'`.
/// Without quotes or capitals, it is English: `identified by name`.
pub fn sql_password(text: &str, at: usize) -> Option<SecretSpan> {
    let rest = &text[at..];
    let after_plugin =
        strip_prefix_in_any_case(rest, "with ").and_then(|it| head(it, LIST_BYTES).split_once(' '));
    let rest = after_plugin.map_or(rest, |(_, after)| after);
    let is_capitalised = rest.starts_with("BY ");
    let rest = strip_prefix_in_any_case(rest, "by ")?;
    let password = match rest.starts_with(QUOTES) {
        true => inside_quotes(rest),
        false if is_capitalised => {
            &rest[..leading_len(rest, |byte| byte.is_ascii_graphic() && !b";\"'".contains(&byte))]
        }
        false => return None,
    };
    let confidence = match ValueShape::of(password) {
        _ if is_placeholder(password) => return None,
        _ if is_capitalised => Confidence::Sure,
        ValueShape::Random | ValueShape::Mixed => Confidence::Doubtful,
        _ => return None,
    };
    Some(SecretSpan::credential(range_of(password, text), DESCRIPTION, confidence))
}
