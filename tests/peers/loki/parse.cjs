// Parses each argument with the LogQL grammar of Grafana's editor, and prints those that have an error.
const { parser } = require("@grafana/lezer-logql");

const strict = parser.configure({ strict: true });
for (const query of process.argv.slice(2)) {
  try {
    strict.parse(query);
  } catch (error) {
    console.log(`${query}: ${error}`);
    process.exitCode = 1;
  }
}
