// Reads the polygons of a Wavefront OBJ file.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <string_view>
#include <vector>

#include "tessera/mesh/mesh_builder.hpp"

namespace tessera::detail {

/// Whether `word` starts a statement that says nothing about the shape of the faces.
inline bool is_passed_over_in_obj(std::string_view word) {
  constexpr std::array<std::string_view, 28> words = {
      "vt",     "vn",         "vp",        "s",      "l",     "p",        "mg",
      "mtllib", "usemtl",     "maplib",    "usemap", "bevel", "c_interp", "d_interp",
      "lod",    "shadow_obj", "trace_obj", "ctech",  "stech", "cstype",   "deg",
      "bmat",   "step",       "curv",      "curv2",  "parm",  "sp",       "end"};
  return std::any_of(words.begin(), words.end(),
                     [&](std::string_view known) { return is_keyword(word, known); });
}

inline bool starts_obj_statement(std::string_view word) {
  return is_keyword(word, "v") || is_keyword(word, "g") || is_keyword(word, "o") ||
         is_passed_over_in_obj(word);
}

/// The corners of an `f` statement: v, v/vt, v//vn or v/vt/vn, counted from 1 or backward from -1.
inline void read_obj_corners(Scanner& in, Index vertices, std::vector<Index>& corners) {
  corners.clear();
  for (std::string_view word = in.word_on_line(); !word.empty(); word = in.word_on_line()) {
    const auto number = in.parse<Index>(word.substr(0, word.find('/')), "a vertex number");
    if (number == 0 || number > vertices || number < -vertices) {
      in.fail("a face names vertex ", number, ", but ", vertices, " have been defined, counted from 1");
    }
    corners.push_back(number > 0 ? number - 1 : vertices + number);
  }
}

/// Each name in a `g` or `o` statement becomes a group, numbered from 1.
inline bem::Mesh read_obj(Scanner& in) {
  MeshBuilder mesh(in);
  in.allow_comments();
  std::map<std::string_view, int> groups;
  int group = 0;
  std::vector<Index> corners;
  for (std::string_view word = in.word(); !word.empty(); word = in.word()) {
    if (is_keyword(word, "v")) {
      mesh.add_vertex(in.point_on_line());
      // A weight or a colour may follow.
      for (word = in.word_on_line(); !word.empty(); word = in.word_on_line())
        in.parse<double>(word, "a number");
    } else if (is_keyword(word, "f") || is_keyword(word, "fo")) {
      read_obj_corners(in, mesh.vertex_count(), corners);
      mesh.add_face(corners, group);
    } else if (is_keyword(word, "g") || is_keyword(word, "o")) {
      const std::string_view name = in.rest_of_line();
      group = name.empty() ? 0 : groups.emplace(name, static_cast<int>(groups.size()) + 1).first->second;
      mesh.name_group(group, name);
    } else if (is_passed_over_in_obj(word)) {
      while (!in.word_on_line().empty()) {
      }
    } else {
      in.unexpected(word, "an OBJ statement",
                    is_keyword(word, "surf") ? "; export free-form surfaces as polygons" : "");
    }
  }
  return mesh.finish();
}

}  // namespace tessera::detail
