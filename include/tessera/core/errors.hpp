// The exceptions that the library throws.
#pragma once

#include <locale>
#include <sstream>
#include <stdexcept>
#include <string>

namespace tessera {

// libc++ compares types by address, so these stay visible under -fvisibility=hidden: they are caught outside
// the shared library that throws them.
#pragma GCC visibility push(default)

/// The base of everything thrown by the library.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// An argument that no computation could make sense of.
class InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// A value that is not finite, or a breakdown of a factorisation.
class NumericalError : public Error {
 public:
  using Error::Error;
};

/// A file that cannot be opened, understood or written.
class FileError : public Error {
 public:
  using Error::Error;
};

/// The progress callback asked to stop.
class Cancelled : public Error {
 public:
  using Error::Error;
};

#pragma GCC visibility pop

namespace detail {

/// Joins the parts, whatever locale the host program has set. Inlined, it would lengthen every build.
template <class... Parts>
__attribute__((noinline, cold)) std::string message(const Parts&... parts) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  (text << ... << parts);
  return text.str();
}

}  // namespace detail
}  // namespace tessera
