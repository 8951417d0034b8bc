# The engine is built once for each vector level, into binaries of their own. Python picks one at
# run time, so a wheel runs on any CPU of its architecture.
set(all_levels baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND all_levels avx2 avx512)
endif()
set(TTALS_LEVELS "${all_levels}" CACHE STRING "The vector levels to build")
set(flags_avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl -mavx512bw
  ${gnu}-mprefer-vector-width=512)

# It stays out of the unity builds, where the macros of windows.h would reach every file.
add_library(ttals_system STATIC core/system.cpp)
target_link_libraries(ttals_system PRIVATE ttals_options)

# The bindings hold no hot loops, so one lightly optimised copy serves every level.
if(TTALS_PYTHON)
  add_library(bindings OBJECT
    bindings/completion.cpp bindings/cross.cpp bindings/dense.cpp bindings/engine.cpp
    bindings/gather.cpp bindings/index.cpp bindings/sampling.cpp bindings/sparse.cpp)
  target_link_libraries(bindings PRIVATE ttals_options ttals_eigen pybind11::headers Python::Module)
  target_compile_options(bindings PRIVATE ${gnu}-O1)
  set_target_properties(bindings PROPERTIES UNITY_BUILD ON)
endif()

foreach(level IN LISTS TTALS_LEVELS)
  add_library(engine_${level} OBJECT
    completion/autoregression.cpp completion/known_entries.cpp completion/solve.cpp
    cross/superblock.cpp cross/entry_cache.cpp cross/interpolation.cpp cross/search.cpp
    dense/distance.cpp dense/gram.cpp dense/multiply.cpp dense/slices.cpp dense/strided.cpp
    dense/bilinear.cpp dense/small_products.cpp dense/tile_product.cpp
    index/bit_table.cpp index/directory.cpp index/fibre_index.cpp index/fibre_list.cpp
    index/pages.cpp index/read_entries.cpp index/value_codes.cpp
    index/gather.cpp
    keys/numbering.cpp keys/packing.cpp keys/sort.cpp
    sampling/chain.cpp sampling/draw.cpp sampling/factored_tree.cpp sampling/sketch.cpp
    sampling/slice_table.cpp sampling/slice_tree.cpp
    sparse/bond_matrix.cpp sparse/census.cpp sparse/entries.cpp sparse/fibre_squares.cpp
    sparse/sample.cpp sparse/slices.cpp sparse/streamed.cpp
    trie/contract.cpp trie/trie.cpp)
  target_link_libraries(engine_${level} PUBLIC ttals_options ttals_eigen ttals_system)
  target_compile_options(engine_${level} PUBLIC ${flags_${level}})
  # As one unit it compiles in half the time, so no two files may define the same private name.
  set_target_properties(engine_${level} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

  if(TTALS_PYTHON)
    ttals_add_module(_engine_${level} bindings/entry.cpp)
    # The engine goes first, since the linker keeps the first copy of an inline function.
    target_link_libraries(_engine_${level} PRIVATE engine_${level} bindings)
    target_compile_definitions(_engine_${level} PRIVATE TTALS_ENTRY=PyInit__engine_${level})
  endif()
endforeach()

# Where there are wider levels, only old CPUs run this one, and -O3 would add a tenth to the build.
if(TARGET engine_avx2 AND TARGET engine_baseline)
  target_compile_options(engine_baseline PRIVATE $<$<CONFIG:Release>:${gnu}-O2>)
endif()

if(TTALS_FUZZ)
  ttals_add_fuzzer(fuzz_index engine_baseline index/fuzz.cpp)
endif()

add_subdirectory(text)
