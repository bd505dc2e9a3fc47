"""A program that speaks its standard input, in the language that its argument names."""

import sys


def main() -> None:
    import pyttsx3

    engine, language = pyttsx3.init(), sys.argv[1].lower()
    usual = engine.getProperty("voice")
    fitting = [
        voice.id
        for voice in engine.getProperty("voices")
        if any(
            str(code).lower().replace("_", "-").split("-")[0] == language
            for code in voice.languages
        )
    ]
    if fitting and usual not in fitting:
        engine.setProperty("voice", fitting[0])
    engine.say(sys.stdin.buffer.read().decode())
    engine.runAndWait()


if __name__ == "__main__":
    main()
