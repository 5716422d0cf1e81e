"""The timed word, and other tools' files of them: CTM, STM, Transcriber, TextGrid and xlabel."""
