// Puts aside the macros of <windows.h> that are ordinary words, until restore_macros.ipp.

// libstdc++ removes `min` and `max` for good when it is first included, which must not be undone.
#include <cstddef>

#pragma push_macro("near")
#pragma push_macro("far")
#pragma push_macro("small")
#pragma push_macro("min")
#pragma push_macro("max")
#undef near
#undef far
#undef small
#undef min
#undef max
