"""The chores of the notebooks of earlier releases."""

from .page import Page
