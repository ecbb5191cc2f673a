//! The text of a message. Text that came from input enters a message only through [`escape_markup`].

use std::cmp::Reverse;
use std::fmt::Write;

use reqwest::Url;

use super::limits;
use crate::drift::{Group, Notification, StoreArguments, Topic, Transition};
use crate::model::Issue;
use crate::model::text::{OTHER, counted, printable, shorten};

/// Starts every chat message, so that a bot's keyword filter can be set to it.
const PREFIX: &str = "[errd]";

/// Writes messages and links for one errd.
#[derive(Clone, Debug, Default)]
pub struct Formatter {
    /// The name of this errd.
    pub instance: Option<String>,
    /// Where people reach errd's page. Without it, messages have no links.
    pub external_url: Option<Url>,
    pub store: StoreArguments,
}

impl Formatter {
    /// A link to the group or the issue on errd's page.
    pub fn topic_link(&self, topic: &Topic) -> Option<String> {
        let query = match topic {
            Topic::Group(group) => format!("drift={}", group.key),
            Topic::Issue(issue) if issue.key == OTHER => "view=issues".into(),
            Topic::Issue(issue) => format!("issue={}", issue.key),
        };
        self.page_link(Some(&query))
    }

    /// A link to the newest example on errd's page.
    pub fn example_link(&self, topic: &Topic) -> Option<String> {
        self.page_link(Some(&format!("id={}", topic.example()?)))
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
        let topic = &notification.topic;
        let seen = format!("Seen {}{}.", topic.frequency(), self.on_instance());
        let mut lines = vec![format!("{PREFIX} {}", title(notification))];
        match topic {
            Topic::Group(group) => {
                lines.push(format!("{seen} Rule {}, key {}.", group.rule, group.key));
                if let Some(reason) = notification.reason(&self.store) {
                    lines.push(format!("Why: {reason}."));
                } else {
                    lines.push(finding_message(group));
                    lines.push(format!("Next: {}", group.next_step(&self.store)));
                }
            }
            Topic::Issue(issue) => {
                lines.push(format!("{seen} Key {}.", issue.key));
                lines.extend(versions(issue).map(|versions| format!("Version: {versions}")));
            }
        }
        if let Some(command) = topic.example_command(&self.store) {
            lines.push(format!("Example: {command}"));
        }
        if let Some(link) = self.topic_link(topic) {
            lines.push(format!("Open: {link}"));
        }
        lines.join("\n")
    }

    /// Lists the worst groups and then the largest issues, and counts the rest. Each next step is given once.
    fn digest(&self, notifications: &[Notification]) -> String {
        let mut worst_first: Vec<_> = notifications.iter().collect();
        worst_first.sort_by_cached_key(|notification| match &notification.topic {
            Topic::Group(group) => (None, Some(group.rank())),
            Topic::Issue(issue) => (Some((issue.key != OTHER, Reverse(issue.count))), None),
        });
        let mut text = format!("{PREFIX} {}{}", digest_title(notifications), self.on_instance());
        let mut listed = 0;
        let mut given_steps = Vec::new();
        for notification in worst_first.iter().take(limits::DIGEST_GROUPS) {
            let topic = &notification.topic;
            let mut entry = format!("\n- {}, {}", title(notification), topic.frequency());
            // Writing to a string cannot fail.
            if let Topic::Issue(issue) = topic
                && let Some(versions) = versions(issue)
            {
                let _ = write!(entry, ", in version {versions}");
            }
            if let Some(command) = topic.example_command(&self.store) {
                let _ = write!(entry, "\n  Example: {command}");
            }
            if let Some(next_step) = notification.group().map(|group| group.next_step(&self.store))
                && notification.event == Transition::Fired
                && !given_steps.contains(&next_step)
            {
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
            let rest = &worst_first[listed..];
            let _ = write!(
                text,
                "\nand {} more; list them with: {}",
                rest.len(),
                listing_commands(rest, &self.store)
            );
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
    escape_markup(group.problem())
}

/// Such as `1.4.2, 1.4.1`, or `None` if the issue's records have no version.
pub fn versions(issue: &Issue) -> Option<String> {
    if issue.versions.is_empty() { None } else { Some(escape_markup(&issue.versions.join(", "))) }
}

/// Such as `FIRING (warning): temporary subtype: ad_hoc_quota at error.subtype (lark-cli)`.
fn title(notification: &Notification) -> String {
    let headline = escape_markup(&notification.topic.headline());
    match &notification.topic {
        Topic::Group(group) => {
            format!("{} ({}): {headline}", notification.event.status().to_uppercase(), group.level)
        }
        Topic::Issue(_) => format!("NEW ISSUE: {headline}"),
    }
}

/// Such as `12 drift groups: 10 firing, 2 resolved; 3 new issues`.
fn digest_title(notifications: &[Notification]) -> String {
    let (of_groups, of_issues): (Vec<_>, Vec<_>) =
        notifications.iter().partition(|notification| notification.group().is_some());
    let mut states = Vec::new();
    for status in [Transition::Fired, Transition::Quiet, Transition::Muted].map(Transition::status) {
        let count = of_groups.iter().filter(|notification| notification.event.status() == status).count();
        if count > 0 {
            states.push(format!("{count} {status}"));
        }
    }
    let mut parts = Vec::new();
    if !of_groups.is_empty() {
        parts.push(format!("{}: {}", counted(of_groups.len() as u64, "drift group"), states.join(", ")));
    }
    if !of_issues.is_empty() {
        parts.push(counted(of_issues.len() as u64, "new issue"));
    }
    parts.join("; ")
}

/// The commands that list what these notifications are about.
fn listing_commands(notifications: &[&Notification], store: &StoreArguments) -> String {
    let mut commands = Vec::new();
    if notifications.iter().any(|notification| notification.group().is_some()) {
        commands.push(format!("errd drift{store}"));
    }
    let first_seen = notifications.iter().filter_map(|notification| match &notification.topic {
        Topic::Group(_) => None,
        Topic::Issue(issue) => Some(issue.first_seen),
    });
    if let Some(earliest) = first_seen.min() {
        commands.push(format!("errd issues --new --since {earliest:.0}{store}"));
    }
    commands.join("; ")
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
