// Files that are read in pieces, or written so that a failure leaves the earlier file whole.
#pragma once

#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <string_view>
#include <system_error>

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

#include "tessera/core/errors.hpp"

namespace tessera::detail {

struct CloseFile {
  void operator()(std::FILE* file) const { static_cast<void>(std::fclose(file)); }
};
using FileHandle = std::unique_ptr<std::FILE, CloseFile>;

[[noreturn]] inline void fail_on(const std::filesystem::path& path, const char* action,
                                 std::error_code cause = {}) {
  if (!cause) cause = {errno, std::generic_category()};
  throw FileError(message(path.string(), ": cannot ", action, ": ", cause.message()));
}

inline void seek_in(const FileHandle& file, const std::filesystem::path& path, std::uint64_t offset) {
  if (std::fseek(file.get(), static_cast<long>(offset), SEEK_SET) != 0) fail_on(path, "seek in it");
}

class InputFile {
 public:
  explicit InputFile(const std::filesystem::path& path) : path_(path) {
    std::error_code failure;
    size_ = std::filesystem::file_size(path, failure);
    if (failure) fail_on(path, "read it", failure);
    file_.reset(std::fopen(path.string().c_str(), "rb"));
    if (!file_) fail_on(path, "read it");
  }

  std::uint64_t size() const { return size_; }
  void seek(std::uint64_t offset) { seek_in(file_, path_, offset); }

  void read(void* to, std::size_t count) {
    if (count == 0 || std::fread(to, 1, count, file_.get()) == count) return;
    if (std::ferror(file_.get()) != 0) fail_on(path_, "read it");
    throw FileError(message(path_.string(), ": it became shorter while it was being read"));
  }

 private:
  std::filesystem::path path_;
  std::uint64_t size_ = 0;
  FileHandle file_;
};

/// Writes to `location`, which stands in for `path` in messages.
class OutputStream {
 public:
  OutputStream(const std::filesystem::path& path, const std::filesystem::path& location, const char* mode)
      : path_(path), file_(std::fopen(location.string().c_str(), mode)) {
    if (!file_) fail_on(path, "write it");
  }

  void seek(std::uint64_t offset) { seek_in(file_, path_, offset); }

  void write(std::string_view bytes) {
    if (!bytes.empty() && std::fwrite(bytes.data(), 1, bytes.size(), file_.get()) != bytes.size())
      fail_on(path_, "write it");
  }

  /// Returns once the bytes are on the disk.
  void close() {
    if (std::fflush(file_.get()) != 0) fail_on(path_, "write it");
#if __has_include(<unistd.h>)
    if (fsync(fileno(file_.get())) != 0 && errno != EINVAL) fail_on(path_, "write it");
#endif
    if (std::fclose(file_.release()) != 0) fail_on(path_, "write it");
  }

 private:
  std::filesystem::path path_;
  FileHandle file_;
};

/// Writes to a temporary file beside `path`, which `commit` renames. Without that call, it is removed.
class OutputFile {
 public:
  explicit OutputFile(const std::filesystem::path& path) : path_(path) {
    // A link is followed, so that the file it names is replaced and the link stays.
    std::error_code ignored;
    target_ = std::filesystem::weakly_canonical(path, ignored);
    if (target_.empty()) target_ = path;
    earlier_ = std::filesystem::status(target_, ignored);
    if (exists(earlier_) && !is_regular_file(earlier_))
      throw FileError(message(path.string(), ": cannot write it: it is not a regular file"));
    temporary_ = target_.string() + message(".", std::hex, std::random_device{}(), ".tmp");
    stream_.emplace(path, temporary_, "wbx");
    // Until it is complete, its owner may write to it whatever the earlier file allowed.
    keep_permissions(std::filesystem::perms::owner_read | std::filesystem::perms::owner_write);
  }
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile() {
    stream_.reset();
    std::error_code ignored;
    std::filesystem::remove(temporary_, ignored);
  }

  const std::filesystem::path& temporary() const { return temporary_; }
  OutputStream& stream() { return *stream_; }

  void commit() {
    stream_->close();
    keep_permissions(std::filesystem::perms::none);
    std::error_code failure;
    std::filesystem::rename(temporary_, target_, failure);
    if (failure) fail_on(path_, "write it", failure);
  }

 private:
  void keep_permissions(std::filesystem::perms extra) {
    std::error_code ignored;
    if (exists(earlier_)) std::filesystem::permissions(temporary_, earlier_.permissions() | extra, ignored);
  }

  std::filesystem::path path_;
  std::filesystem::path target_;
  std::filesystem::path temporary_;
  std::filesystem::file_status earlier_;
  std::optional<OutputStream> stream_;
};

inline void write_file(const std::filesystem::path& path, std::string_view bytes) {
  OutputFile file(path);
  file.stream().write(bytes);
  file.commit();
}

inline constexpr bool is_big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;

}  // namespace tessera::detail
