#include <optional>

#include "bindings/engine.hpp"
#include "index/fibre_index.hpp"
#include "index/fibre_list.hpp"
#include "index/value_codes.hpp"

namespace ttals::bindings {
namespace {

std::span<const std::byte> bytes_of(const py::array& array) {
  require((array.flags() & py::array::c_style) != 0, "expected a contiguous array");
  return {static_cast<const std::byte*>(array.data()), static_cast<std::size_t>(array.nbytes())};
}

// An array, with its checksums if it lies in a file.
struct HeldArray {
  py::array array;
  std::optional<Array<Checksum>> checksums;
  std::optional<Pages> pages;

  HeldArray(py::array array_in, std::optional<Array<Checksum>> checksums_in)
      : array(std::move(array_in)), checksums(std::move(checksums_in)) {
    const auto bytes = bytes_of(array);
    if (!checksums) return;
    require(checksums->size() == ceil_div(std::ssize(bytes), kPageBytes),
            "expected a checksum for each page");
    pages.emplace(bytes, checksums->data());
  }

  template <class... Allowed>
  Stored view() {
    require((py::isinstance<Array<Allowed>>(array) || ...) &&
                reinterpret_cast<std::uintptr_t>(array.data()) % array.itemsize() == 0,
            "an index's array is misaligned, or has the wrong type");
    return {bytes_of(array).data(), array.size(), static_cast<int>(array.itemsize()),
            pages ? &*pages : nullptr};
  }
};

FibreIndex make_index(const std::vector<Count>& shape, int mode, HeldArray& keys, HeldArray& fences,
                      HeldArray& starts, HeldArray& slices, HeldArray& values,
                      const std::optional<Array<double>>& table) {
  require(mode >= 0 && mode < std::ssize(shape), "the mode is out of range");
  const Directory directory{KeyLayout(shape, mode).words(), keys.view<Word>(), fences.view<Word>(),
                            starts.view<std::uint32_t, Count>()};
  FibreIndex index{shape,
                   mode,
                   directory,
                   slices.view<std::uint16_t, Index>(),
                   table ? values.view<Code>() : values.view<double>(),
                   table ? span_of(*table) : std::span<const double>()};
  const Count fibres = directory.fibres();
  require(directory.starts.size == fibres + 1 && index.slices.size == index.values.size &&
              directory.fences.size == ceil_div(fibres, kKeysPerFence) * directory.words,
          "the sizes of an index's arrays do not match");
  return index;
}

py::tuple fibres_of(const HeldEntries& held, int mode) {
  require(mode >= 0 && mode < held.entries.order(), "the mode is out of range");
  FibreList list = without_gil([&] { return list_fibres(held.canonical(), mode); });
  const Count fibres = list.starts.size() - 1;
  return py::make_tuple(to_array(std::move(list.keys), {fibres, list.words}),
                        to_vector(std::move(list.starts)), to_vector(std::move(list.slices)),
                        to_vector(std::move(list.values)));
}

Array<Index> codes_of(const Array<double>& values, const Array<double>& table) {
  return to_vector(without_gil([&] { return encode_values(span_of(values), span_of(table)); }));
}

}  // namespace

void bind_index(py::module_& module) {
  py::register_local_exception<Damage>(module, "DamageError", PyExc_ValueError);
  module.attr("PAGE_BYTES") = kPageBytes;
  module.attr("KEYS_PER_FENCE") = kKeysPerFence;
  module.attr("MOST_CODES") = kMostCodes;
  module.def("list_fibres", &fibres_of);
  module.def("key_words", [](const std::vector<Count>& shape, int mode) {
    return KeyLayout(shape, mode).words();
  });
  module.def("encode_values", &codes_of);
  module.def("page_checksums", [](const py::array& array) {
    return to_vector(without_gil([bytes = bytes_of(array)] { return page_checksums(bytes); }));
  });

  py::class_<HeldArray>(module, "Stored", py::module_local())
      .def(py::init<py::array, std::optional<Array<Checksum>>>())
      .def("fetch", [](HeldArray& held, Count begin, Count end) {
        require(0 <= begin && begin <= end && end <= held.array.size(),
                "the items are out of range");
        const Range range{begin, end - begin};
        const Count item_bytes = held.array.itemsize();
        if (held.pages) without_gil([&] { held.pages->fetch({&range, 1}, item_bytes); });
      });

  py::class_<FibreIndex>(module, "FibreIndex", py::module_local())
      .def(py::init(&make_index), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg(), py::arg().noconvert(), py::keep_alive<1, 4>(), py::keep_alive<1, 5>(),
           py::keep_alive<1, 6>(), py::keep_alive<1, 7>(), py::keep_alive<1, 8>(),
           py::keep_alive<1, 9>());
}

}  // namespace ttals::bindings
