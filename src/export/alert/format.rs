//! The text of a message. Text that came from input enters a message only through [`escape_markup`].

use std::fmt::Write;

use reqwest::Url;

use super::limits;
use crate::drift::{Group, Notification, Transition};
use crate::model::text::{counted, printable, shorten};

/// Starts every chat message, so that a bot's keyword filter can be set to it.
const PREFIX: &str = "[errd]";

/// Writes messages and links for one errd.
#[derive(Clone, Debug, Default)]
pub struct Formatter {
    /// The name of this errd.
    pub instance: Option<String>,
    /// Where people reach errd's page. Without it, messages have no links.
    pub external_url: Option<Url>,
}

impl Formatter {
    /// A link to the group on errd's page.
    pub fn group_link(&self, group: &Group) -> Option<String> {
        self.page_link(Some(&format!("drift={}", group.key)))
    }

    /// A link to the group's newest example on errd's page.
    pub fn example_link(&self, group: &Group) -> Option<String> {
        self.page_link(Some(&format!("id={}", group.examples.first()?)))
    }

    pub fn page_link(&self, query: Option<&str>) -> Option<String> {
        let mut url = self.external_url.clone()?;
        // Make the path end in exactly one slash.
        url.path_segments_mut().ok()?.pop_if_empty().push("");
        url.set_query(query);
        Some(url.into())
    }

    /// Plain text for a chat: one notification in full, or a digest of several.
    pub fn chat_text(&self, notifications: &[Notification]) -> String {
        let text = match notifications {
            [notification] => self.single(notification),
            _ => self.digest(notifications),
        };
        shorten(&text, limits::CHAT_BYTES).into_owned()
    }

    fn single(&self, notification: &Notification) -> String {
        let group = &notification.group;
        let mut lines = vec![
            format!("{PREFIX} {}", title(notification)),
            format!(
                "Seen {}{}. Rule {}, key {}.",
                group.frequency(),
                self.on_instance(),
                group.rule,
                group.key
            ),
        ];
        if let Some(reason) = notification.reason() {
            lines.push(format!("Why: {reason}."));
        } else {
            lines.push(finding_message(group));
            lines.push(format!("Next: {}", group.next_step()));
        }
        if let Some(command) = group.example_command() {
            lines.push(format!("Example: {command}"));
        }
        if let Some(link) = self.group_link(group) {
            lines.push(format!("Open: {link}"));
        }
        lines.join("\n")
    }

    /// Lists the worst groups and counts the rest. Each next step is given once.
    fn digest(&self, notifications: &[Notification]) -> String {
        let mut worst_first: Vec<_> = notifications.iter().collect();
        worst_first.sort_by_cached_key(|notification| notification.group.rank());
        let mut text = format!("{PREFIX} {}{}", digest_title(notifications), self.on_instance());
        let mut listed = 0;
        let mut given_steps = Vec::new();
        for notification in worst_first.iter().take(limits::DIGEST_GROUPS) {
            let group = &notification.group;
            let mut entry = format!("\n- {}, {}", title(notification), group.frequency());
            // Writing to a string cannot fail.
            if let Some(command) = group.example_command() {
                let _ = write!(entry, "\n  Example: {command}");
            }
            let next_step = group.next_step();
            if notification.event == Transition::Fired && !given_steps.contains(&next_step) {
                let _ = write!(entry, "\n  Next: {next_step}");
                given_steps.push(next_step);
            }
            // Leave room for the two closing lines.
            if text.len() + entry.len() > limits::CHAT_BYTES - limits::QUOTE_BYTES {
                break;
            }
            text += &entry;
            listed += 1;
        }
        if listed < notifications.len() {
            let _ = write!(text, "\nand {} more; list them with: errd drift", notifications.len() - listed);
        }
        if let Some(link) = self.page_link(None) {
            let _ = write!(text, "\nOpen: {link}");
        }
        text
    }

    /// Such as ` on sync-7d9f`, or nothing if the instance has no name.
    fn on_instance(&self) -> String {
        match &self.instance {
            Some(instance) => format!(" on {}", escape_markup(instance)),
            None => String::new(),
        }
    }
}

/// The finding's message without the next step at its end, because a notification shows that separately.
pub fn finding_message(group: &Group) -> String {
    escape_markup(group.message.trim_end_matches(group.rule.next_step()).trim_end())
}

/// Such as `FIRING (warning): temporary subtype: ad_hoc_quota at error.subtype (lark-cli)`.
fn title(notification: &Notification) -> String {
    let status = notification.event.status().to_uppercase();
    let group = &notification.group;
    format!("{status} ({}): {}", group.level, escape_markup(&group.headline()))
}

/// Such as `12 drift groups: 10 firing, 2 resolved`.
fn digest_title(notifications: &[Notification]) -> String {
    let mut parts = Vec::new();
    for status in [Transition::Fired, Transition::Quiet, Transition::Muted].map(Transition::status) {
        let count = notifications.iter().filter(|notification| notification.event.status() == status).count();
        if count > 0 {
            parts.push(format!("{count} {status}"));
        }
    }
    format!("{}: {}", counted(notifications.len() as u64, "drift group"), parts.join(", "))
}

/// Puts input on one short line, and replaces each character that a chat would read as a mention, a link or
/// emphasis with a lookalike. Every kind of receiver gets this, because most alerts end up in a chat.
///
/// ```text
/// <!channel> @here    becomes  ‹!channel› ＠here
/// *a* `b` [c](d)      becomes  ∗a∗ 'b' [c]（d)
/// me@example.test     is unchanged
/// ```
pub fn escape_markup(input: &str) -> String {
    let mut escaped = String::new();
    let mut previous = ' ';
    for character in printable(input).chars() {
        escaped.push(match character {
            '<' => '‹',
            '>' => '›',
            '*' => '∗',
            '~' => '∼',
            '`' => '\'',
            '(' if previous == ']' => '（',
            '@' if !previous.is_ascii_alphanumeric() => '＠',
            other => other,
        });
        previous = character;
    }
    shorten(&escaped, limits::QUOTE_BYTES).into_owned()
}
