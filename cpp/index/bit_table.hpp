// Tables of unsigned integers, whose rows lie one after another as fields of so many bits each.
#pragma once

#include <bit>
#include <cstring>
#include <optional>
#include <span>
#include <vector>

#include "index/pages.hpp"

namespace ttals {

static_assert(std::endian::native == std::endian::little);

constexpr Count kBlockRows = 256;
constexpr int kWidestField = 56;  // of a packed table, so that one 64-bit load holds any field

// How a column is stored: each item is the base plus a field of `width` bits.
struct Field {
  Key code;  // base << 8 | width

  Key base() const { return code >> 8; }
  int width() const { return static_cast<int>(code & 0xFF); }
};

// How a block of kBlockRows rows is stored.
struct Frame {
  Count first_bit;
  Count row_bits;
  const Field* fields;  // for each column

  // Where one of the block's rows starts. The row is numbered within the whole table.
  Count bit_of(Count row) const { return first_bit + (row & (kBlockRows - 1)) * row_bits; }
};

// A view. Whatever its arrays hold, it reads nothing outside them.
class BitTable {
 public:
  // A plain array, whose items are the fields.
  explicit BitTable(Stored items, Count columns = 1);
  // One column of fields of one width.
  BitTable(Stored words, Count rows, int width);
  // Each block has its own frame: a row of `frames` holds its first bit, and then its Fields.
  BitTable(Stored words, Count rows, Count columns, Stored frames);

  Count rows() const { return rows_; }
  Count columns() const { return std::ssize(fields_); }
  int width() const { return fields_[0].width(); }  // if the blocks have no frames of their own

  // Gets these rows ready to be read, or throws Damage.
  void fetch(std::span<const Range> ranges) const;

  Frame frame_of(Count row) const {
    const Count block = row / kBlockRows;
    if (frames_) return stored_frame(block);
    return {block * kBlockRows * columns() * width(), columns() * width(), fields_.data()};
  }

  Key item(Count bit, Field field) const { return field.base() + bits_at(bit, field.width()); }
  Key first_item_of(Count row) const {
    const Frame frame = frame_of(row);
    return item(frame.bit_of(row), frame.fields[0]);
  }
  void prefetch(Count bit) const { __builtin_prefetch(bytes_.data + (bit >> 3)); }

  void read_column(Range rows, Count column, Key* items) const;

  // Calls visit(place among the rows, item). It is for one column without frames of its own.
  template <class Visit>
  void for_each(Range rows, const Visit& visit) const {
    switch (width()) {
      case 16:
        return for_each_plain<std::uint16_t>(rows, visit);
      case 32:
        return for_each_plain<std::uint32_t>(rows, visit);
      default:
        return for_each_packed(rows, visit);
    }
  }

  template <class Item>
  const Item* plain_items() const {
    return bytes_.as<Item>();
  }

 private:
  static Key mask_of(int width) { return width < 64 ? (Key{1} << width) - 1 : ~Key{0}; }

  static Key load(const std::byte* bytes) {
    Key word = 0;
    std::memcpy(&word, bytes, sizeof word);
    return word;
  }

  bool has_word_at(Count bit) const { return (bit >> 3) + 8 <= bytes_.bytes(); }

  Key bits_at(Count bit, int width) const {
    const Key word = has_word_at(bit) ? load(bytes_.data + (bit >> 3)) : last_bytes(bit >> 3);
    return word >> (bit & 7) & mask_of(width);
  }

  template <class Item, class Visit>
  void for_each_plain(Range rows, const Visit& visit) const {
    const Item* items = plain_items<Item>() + rows.first;
    for (Count at = 0; at < rows.count; ++at) visit(at, items[at]);
  }

  template <class Visit>
  void for_each_field(Count bit, Count step, int width, Count count, const Visit& visit) const {
    if (has_word_at(bit + count * step)) {
      const std::byte* data = bytes_.data;
      const Key mask = mask_of(width);
      for (Count at = 0; at < count; ++at, bit += step) {
        visit(at, load(data + (bit >> 3)) >> (bit & 7) & mask);
      }
    } else {
      for (Count at = 0; at < count; ++at) visit(at, bits_at(bit + at * step, width));
    }
  }

  // One load holds two narrow fields.
  template <class Visit>
  void for_each_packed(Range rows, const Visit& visit) const {
    const int bits = width();
    Count bit = rows.first * bits;
    if (2 * bits > kWidestField || !has_word_at(bit + rows.count * bits)) {
      return for_each_field(bit, bits, bits, rows.count, visit);
    }
    const std::byte* data = bytes_.data;
    const Key mask = mask_of(bits);
    Count at = 0;
    for (; at + 1 < rows.count; at += 2, bit += 2 * bits) {
      const Key pair = load(data + (bit >> 3)) >> (bit & 7);
      visit(at, pair & mask);
      visit(at + 1, pair >> bits & mask);
    }
    if (at < rows.count) visit(at, load(data + (bit >> 3)) >> (bit & 7) & mask);
  }

  Frame stored_frame(Count block) const;
  [[gnu::cold]] Key last_bytes(Count first) const;  // padded with zeros

  Stored bytes_;
  Count rows_;
  std::vector<Field> fields_;  // of every block, unless there are frames
  std::optional<Stored> frames_;
};

struct PackedRows {
  Buffer<Key> words;
  Buffer<Key> frames;  // (blocks, 1 + columns)
};

// Packs (rows, columns) items, and pads the last block with zero bits. With a `width`, every field
// has it. Without, a block's column is stored as offsets from its least item, in the fewest bits.
template <class Item>
PackedRows pack_rows(const Item* items, Count rows, Count columns, std::optional<int> width);

}  // namespace ttals
