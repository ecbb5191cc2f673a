//! Follows the store behind a durable cursor.
