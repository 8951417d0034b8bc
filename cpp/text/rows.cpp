#include "text/rows.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <span>
#include <utility>

#include "text/numbers.hpp"

namespace ttals::text {
namespace {

using std::string;
using std::string_view;

bool is_line_end(char c) { return c == '\n' || c == '\r'; }

// Appends the digits at `at` to `number`, which may wrap, and returns how many there were.
Count scan_digits(const char*& at, std::uint64_t& number) {
  constexpr std::uint64_t kZero = '0';
  const char* const start = at;
  for (std::uint64_t digit = 0; (digit = static_cast<unsigned char>(*at) - kZero) < 10; ++at) {
    number = number * 10 + digit;
  }
  return at - start;
}

constexpr std::size_t kWord = sizeof(std::uint64_t);

constexpr Count kNever = kMaxLineBytes;

// With the first byte lowest.
std::uint64_t word_at(const char* at) {
  std::uint64_t word = 0;
  std::memcpy(&word, at, kWord);
  return std::endian::native == std::endian::little ? word : __builtin_bswap64(word);
}

// The length of two texts' common start, up to two words.
Count shared_bytes(const char* one, const char* other) {
  const std::uint64_t first = word_at(one) ^ word_at(other);
  const std::uint64_t second = word_at(one + kWord) ^ word_at(other + kWord);
  return (first != 0 ? std::countr_zero(first) : 64 + std::countr_zero(second)) / 8;
}

// Reads an index of up to nine digits, which cannot overflow. It looks at a whole word from `at`.
[[gnu::always_inline]] inline bool scan_index(const char*& at, Index& index) {
  // Up to seven digits are read at once, as a loop would mispredict where they end.
  std::uint64_t word = word_at(at) ^ 0x3030303030303030;
  const std::uint64_t others = ((word + 0x7676767676767676) | word) & 0x8080808080808080;
  if (const unsigned length = std::countr_zero(others) / 8U; length - 1 < 7) [[likely]] {
    word <<= 64 - 8 * length;
    word = (word * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF;
    word = (word * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF;
    index = static_cast<Index>(word * (std::uint64_t{10000} << 32 | 1) >> 32);
    at += length;
    return true;
  }
  std::uint64_t number = 0;
  const Count digits = scan_digits(at, number);
  index = static_cast<Index>(number);
  return digits > 0 && digits <= 9;
}

// A cell as a message may show it: short, and in printable ASCII.
string quoted(string_view cell) {
  constexpr std::size_t kShown = 40;
  string shown(cell.substr(0, kShown));
  std::replace_if(shown.begin(), shown.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
  return "'" + shown + (cell.size() > kShown ? "...'" : "'");
}

// Where one row's indices go. As a local it stays in registers, which the parser's members cannot.
struct Slot {
  Index* indices;
  Count stride;
  Extreme* lowest;
  Extreme* highest;
  Count line;

  void repeat(int mode) const { indices[mode * stride] = indices[mode * stride - 1]; }

  void store(int mode, Index index) const {
    indices[mode * stride] = index;
    if (index < lowest[mode].index) [[unlikely]] {
      lowest[mode] = {index, line};
    }
    if (index > highest[mode].index) [[unlikely]] {
      highest[mode] = {index, line};
    }
  }
};

class Parser {
 public:
  Parser(const Dialect& dialect, const Columns& columns)
      : dialect_(dialect), columns_(columns), cell_ends_(dialect.order + 1, kNever) {
    summary_.lowest.assign(dialect.order, {Count{kMaxIndex} + 1, 0});
    summary_.highest.assign(dialect.order, {-1, 0});
  }

  Summary parse(string_view text) && {
    const char* const end = text.data() + text.size();
    // A line that starts before `ended` has a line end, which stops the unchecked scans, and two
    // words of text after that.
    const string_view front = text.substr(0, text.size() - std::min(text.size(), 2 * kWord));
    const char* const ended = text.data() + (front.find_last_of("\r\n") + 1);
    for (const char* at = text.data(); (at = take_plain_rows(at, ended)) < end;) {
      ++summary_.lines;
      const char* stop = std::find_if(at, end, is_line_end);
      take_any_line({at, static_cast<std::size_t>(stop - at)});
      if (stop == end) break;
      at = stop + (*stop == '\r' && stop + 1 < end && stop[1] == '\n' ? 2 : 1);
    }
    return std::move(summary_);
  }

 private:
  // The fast path, for bare numbers with one separator between them. It returns the start of the
  // first line that it leaves to `take_any_line`, which would store the same indices again.
  [[gnu::noinline]] const char* take_plain_rows(const char* line, const char* ended) {
    const int separated = dialect_.order - (dialect_.has_values ? 0 : 1);
    const int parts = dialect_.parts();
    Slot slot = next_slot();
    Count entries = summary_.entries;
    // Most files are sorted, so a row tends to begin as the one above. Those indices are copied.
    const char* above = line;
    Count* ends = cell_ends_.data();
    ends[0] = kNever;
    for (const Count capacity = columns_.capacity; line < ended && entries < capacity;
         ++entries, slot.indices += dialect_.order > 0 ? 1 : 0) {
      ++slot.line;
      const Count shared = shared_bytes(line, above);
      const char* at = line;
      int mode = 0;
      for (; ends[mode] <= shared; at = line + ends[mode++]) slot.repeat(mode);
      for (Index index = 0; mode < separated && scan_index(at, index) && separates(*at); ++mode) {
        ends[mode] = ++at - line;
        slot.store(mode, index);
      }
      if (mode < separated || !scan_last_cells(at, slot, columns_.values + parts * entries)) break;
      above = std::exchange(line, at + (*at == '\r' && at[1] == '\n' ? 2 : 1));
    }
    summary_.lines += entries - std::exchange(summary_.entries, entries);
    return line;
  }

  bool separates(char c) const {
    return c == dialect_.separator || (c == '\t' && dialect_.separator == kBlanks);
  }

  bool scan_last_cells(const char*& at, const Slot& slot, double* value) const {
    const auto ends_cell = [this](char c) { return separates(c); };
    if (dialect_.is_complex) {
      if (!scan_number(at, value[0], ends_cell)) return false;
      return scan_number(++at, value[1], is_line_end);
    }
    if (dialect_.has_values) return scan_number(at, *value, is_line_end);
    Index index = 0;
    if (!scan_index(at, index) || !is_line_end(*at)) return false;
    slot.store(dialect_.order - 1, index);
    *value = 1;
    return true;
  }

  // Reads a number that is followed by a character for which `is_end` holds.
  template <class IsEnd>
  bool scan_number(const char*& at, double& value, const IsEnd& is_end) const {
    // Up to 15 digits and their power of ten are exact doubles, so one division rounds correctly.
    static constexpr std::array kPowers = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                           1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    constexpr Count kLongestPlainValue = 64;
    const char* const start = at;
    const bool negative = *at == '-';
    at += negative ? 1 : 0;
    std::uint64_t mantissa = 0;
    const Count whole = scan_digits(at, mantissa);
    const Count places = *at == dialect_.decimal_mark ? scan_digits(++at, mantissa) : 0;
    if (whole > 0 && whole + places <= 15 && is_end(*at)) {
      value = static_cast<double>(static_cast<Count>(mantissa));
      if (places > 0) value /= kPowers[places];
      if (negative) value = -value;
      return true;
    }
    while (is_digit(*at) || *at == 'e' || *at == 'E' || *at == '-' || *at == '+') ++at;
    if (!is_end(*at) || at - start > kLongestPlainValue) return false;
    value = parse_number({start, static_cast<std::size_t>(at - start)}).value_or(NAN);
    return std::isfinite(value);
  }

  [[gnu::noinline]] void take_any_line(string_view line) {
    if (std::ssize(line) > kMaxLineBytes) {
      fail("the line is longer than the limit of " + std::to_string(kMaxLineBytes) + " bytes");
    }
    split_cells(line, dialect_.separator, cells_);
    if (dialect_.order == 0 && !dialect_.is_complex) {
      for (const string_view cell : cells_) store_value(number_in(cell, "value"));
    } else if (!cells_.empty()) {
      check_width();
      check_room();
      const Slot slot = next_slot();
      for (int mode = 0; mode < dialect_.order; ++mode) slot.store(mode, index_in(cells_[mode]));
      double* value = columns_.values + dialect_.parts() * summary_.entries++;
      *value = 1;
      for (const string_view cell : std::span(cells_).subspan(dialect_.order)) {
        *value++ = number_in(cell, "value");
      }
    }
  }

  void check_width() const {
    const int width = dialect_.width();
    const char* value = dialect_.is_complex ? " and a real and an imaginary part" : " and a value";
    if (std::ssize(cells_) == width) return;
    fail(string("the row is too ") + (std::ssize(cells_) < width ? "short" : "long") +
         ": expected " + std::to_string(width) + " columns (" + std::to_string(dialect_.order) +
         (dialect_.order == 1 ? " index" : " indices") + (dialect_.has_values ? value : "") +
         "), but found " + std::to_string(cells_.size()));
  }

  double number_in(string_view cell, const char* role) const {
    if (cell.empty()) fail(string("the ") + role + " is missing: a cell is empty");
    const double number = parse_number(cell).value_or(NAN);
    if (std::isnan(number)) refuse(role, cell, "is not a finite number");
    if (std::isinf(number)) refuse(role, cell, "is past the limit of float64, about 1.8e308");
    if (may_group_thousands(cell, dialect_.decimal_mark == '.' ? ',' : '.')) {
      refuse(role, cell,
             "is ambiguous; write numbers with a decimal point and no thousands separator");
    }
    return number;
  }

  Index index_in(string_view cell) const {
    const double index = number_in(cell, "index");
    if (index < 0) refuse("index", cell, "is negative");
    if (index != std::floor(index)) refuse("index", cell, "is not a whole number");
    if (index > kMaxIndex) {
      refuse("index", cell, "is past the limit of 2,147,483,647 on the size of a mode");
    }
    return static_cast<Index>(index);
  }

  Slot next_slot() {
    Index* const indices = dialect_.order > 0 ? columns_.indices + summary_.entries : nullptr;
    return {indices, columns_.stride, summary_.lowest.data(), summary_.highest.data(),
            summary_.lines};
  }

  void check_room() const {
    if (summary_.entries == columns_.capacity) fail("the file changed while it was being read");
  }

  void store_value(double value) {
    check_room();
    columns_.values[summary_.entries++] = value;
  }

  [[noreturn]] void refuse(const char* role, string_view cell, const char* fault) const {
    fail(string("the ") + role + " " + quoted(cell) + " " + fault);
  }

  [[noreturn]] void fail(const string& cause) const { throw BadLine(summary_.lines, cause); }

  const Dialect dialect_;
  const Columns columns_;
  std::vector<Count> cell_ends_;  // within the last plain row, after each index's separator
  Summary summary_;
  std::vector<string_view> cells_;
};

// The number of lines, and 1 for no text.
Count count_lines(string_view text) {
  // Counting in bytes, a stretch at a time, lets the compiler use whole vectors.
  constexpr std::size_t kStretch = 240;
  Count lines = 1;
  for (std::size_t start = 1; start < text.size(); start += kStretch) {
    const std::size_t stop = std::min(start + kStretch, text.size());
    std::uint8_t ends = 0;
    for (std::size_t at = start; at < stop; ++at) {
      const char before = text[at - 1];
      const char after = text[at];
      ends += unsigned{before == '\n'} + (unsigned{before == '\r'} & unsigned{after != '\n'});
    }
    lines += ends;
  }
  return lines;
}

}  // namespace

Count capacity_for(string_view text, const Dialect& dialect) {
  // A cell takes a digit and a separator. The extra entry is for a last row that is cut short.
  const Count by_size = std::ssize(text) / (2 * dialect.width()) + 1;
  return dialect.order == 0 ? by_size : std::min(by_size, count_lines(text));
}

Summary parse_rows(string_view text, const Dialect& dialect, const Columns& columns) {
  return Parser(dialect, columns).parse(text);
}

}  // namespace ttals::text
