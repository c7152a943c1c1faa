# Gives the target norkit::norkit, which cargo builds. docs/c.md shows how to use it.
cmake_minimum_required(VERSION 3.15)
project(norkit LANGUAGES NONE)

# The including project may set these variables.
#   NORKIT_RUST_TARGET  Rust's name for the processor. The default is the host.
#   NORKIT_STORES       The stores to build. The default is all of them.
#   NORKIT_BUILD_DIR    Where cargo puts its files.
if(NOT NORKIT_STORES)
  set(NORKIT_STORES norfat norkv ringlog shadow txeeprom)
endif()
if(NOT NORKIT_BUILD_DIR)
  set(NORKIT_BUILD_DIR "${CMAKE_CURRENT_BINARY_DIR}/cargo")
endif()

find_program(NORKIT_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" NO_CMAKE_FIND_ROOT_PATH)
if(NOT NORKIT_CARGO)
  message(FATAL_ERROR "norkit is built by cargo, which was not found. Install Rust with rustup.")
endif()
if(CMAKE_CROSSCOMPILING AND NOT NORKIT_RUST_TARGET)
  message(FATAL_ERROR "Set NORKIT_RUST_TARGET, for example to thumbv7em-none-eabi.")
endif()

string(REPLACE ";" "," features "${NORKIT_STORES}")
set(arguments build --release --locked --no-default-features "--features=${features}")
set(library "${NORKIT_BUILD_DIR}/release/libnorkit.a")
if(NORKIT_RUST_TARGET)
  list(APPEND arguments "--target=${NORKIT_RUST_TARGET}")
  set(library "${NORKIT_BUILD_DIR}/${NORKIT_RUST_TARGET}/release/libnorkit.a")
endif()

# This runs in every build, because only cargo knows whether there is anything to do.
add_custom_target(norkit_cargo
  COMMAND "${NORKIT_CARGO}" ${arguments} "--target-dir=${NORKIT_BUILD_DIR}"
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  BYPRODUCTS "${library}"
  VERBATIM)

add_library(norkit::norkit STATIC IMPORTED GLOBAL)
set_target_properties(norkit::norkit PROPERTIES
  IMPORTED_LOCATION "${library}"
  INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_SOURCE_DIR}/include")
add_dependencies(norkit::norkit norkit_cargo)
