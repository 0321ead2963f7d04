// The macros of <windows.h> that are ordinary words, for other systems.
#pragma once

// NOLINTBEGIN(bugprone-macro-parentheses)
#define near
#define far
#define small char
#define min(a, b) (((a) < (b)) ? (a) : (b))
#define max(a, b) (((a) > (b)) ? (a) : (b))
// NOLINTEND(bugprone-macro-parentheses)

#define CONSUMER_HAS_WINDOWS_WORDS
