//! Command-line parsing for options that depend on one another.

/// Implements clap's traits for `$options`, by parsing `$flags` and calling `from_flags`.
///
/// A derived parser removes each value from the matches as it reads it. This one leaves the
/// values there, so that the chip's options can look up the image's path.
macro_rules! parse_as {
    ($options:ty, $flags:ty) => {
        impl clap::FromArgMatches for $options {
            fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
                Ok(Self::from_flags(<$flags>::from_arg_matches(matches)?, matches))
            }

            fn update_from_arg_matches(
                &mut self,
                matches: &clap::ArgMatches,
            ) -> Result<(), clap::Error> {
                Self::from_arg_matches(matches).map(|options| *self = options)
            }
        }

        impl clap::Args for $options {
            fn group_id() -> Option<clap::Id> {
                <$flags>::group_id()
            }

            fn augment_args(command: clap::Command) -> clap::Command {
                <$flags>::augment_args(command)
            }

            fn augment_args_for_update(command: clap::Command) -> clap::Command {
                <$flags>::augment_args_for_update(command)
            }
        }
    };
}

pub(super) use parse_as;
