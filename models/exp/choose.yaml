# A person on a Cyton with Daisy chooses from a menu, until the session is stopped.
extends: ../templates/choose
