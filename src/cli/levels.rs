//! `--error`, `--warn` and `--ignore`. Their order counts, which a derived parser would lose.

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::diagnostic::{Rule, Severity};

const FLAGS: [(&str, Option<Severity>, &str); 3] = [
    ("error", Some(Severity::Error), "Report the findings of a rule, or of `all`, as errors; may be repeated"),
    ("warn", Some(Severity::Warning), "Report them as warnings"),
    ("ignore", None, "Turn the rule off"),
];

/// In the order of the flags. A rule that is off has no severity.
pub struct LevelArgs(pub Vec<(Rule, Option<Severity>)>);

fn rules(codes: &str) -> Result<Vec<Rule>, String> {
    if codes == "all" { Ok(Rule::ALL.to_vec()) } else { codes.split(',').map(|code| code.trim().parse()).collect() }
}

impl Args for LevelArgs {
    fn augment_args(command: Command) -> Command {
        command.args(FLAGS.map(|(name, _, help)| {
            Arg::new(name).long(name).value_name("RULE").action(ArgAction::Append).value_parser(rules).help(help)
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for LevelArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut given = Vec::new();
        for (name, level, _) in FLAGS {
            let values = matches.get_many::<Vec<Rule>>(name).into_iter().flatten();
            for (index, rules) in matches.indices_of(name).into_iter().flatten().zip(values) {
                given.extend(rules.iter().map(|&rule| (index, (rule, level))));
            }
        }
        given.sort();
        Ok(Self(given.into_iter().map(|(_, level)| level).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| self.0.extend(new.0))
    }
}
