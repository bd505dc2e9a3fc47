"""Free choice by random questions: the chooser, its menus, and acting on what was chosen."""
