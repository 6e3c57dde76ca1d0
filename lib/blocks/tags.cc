// SPDX-License-Identifier: GPL-3.0-or-later
// Tag keys, and conversion between PMTs and the C types.
#include "tags.h"

#include <stbc/alphabet.h>
#include <stbc/code.h>

#include <cmath>

namespace gr::stbc {

#define STBC_KEY(name)                                                                             \
    const pmt::pmt_t& key::name() {                                                                \
        static const pmt::pmt_t symbol = pmt::intern(#name);                                       \
        return symbol;                                                                             \
    }
STBC_KEY(packet_len)
STBC_KEY(burst)
STBC_KEY(noise_var)
STBC_KEY(tx_time)
STBC_KEY(rx_time)

namespace {

const char* fec_name(int id) {
    return stbc_fec_name(static_cast<stbc_fec>(id));
}

const char* arq_name(int id) {
    return stbc_arq_name(static_cast<stbc_arq>(id));
}

pmt::pmt_t symbol_or_custom(const char* name) {
    return pmt::intern(name ? name : "custom");
}

/// Reads an integer entry from 0 to `most`, if it is there.
template <class Field>
bool read_integer(const pmt::pmt_t& dict, const char* name, double most, Field& out) {
    const pmt::pmt_t entry = field(dict, name);
    if (pmt::is_null(entry)) {
        return true;
    }
    const double value = to_number(entry).value_or(-1);
    if (value < 0 || value > most || value != std::floor(value)) {
        return false;
    }
    out = static_cast<Field>(value);
    return true;
}

/// Reads an entry that is one of the names, or "custom" where that has an ID, if it is there.
template <class Field>
bool read_name(const pmt::pmt_t& dict, const char* name, const char* (*name_of)(int), int custom,
               Field& out) {
    const pmt::pmt_t entry = field(dict, name);
    if (pmt::is_null(entry)) {
        return true;
    }
    const std::string text = to_text(entry).value_or("");
    int id = text == "custom" ? custom : -1;
    for (int i = 0; id < 0 && name_of(i); i++) {
        id = text == name_of(i) ? i : -1;
    }
    if (id >= 0) {
        out = static_cast<Field>(id);
    }
    return id >= 0;
}

} // namespace

pmt::pmt_t with_fields(pmt::pmt_t dict, fields entries) {
    for (const auto& [name, value] : entries) {
        dict = pmt::dict_add(dict, pmt::intern(name), value);
    }
    return dict;
}

pmt::pmt_t make_status(const char* event, fields entries) {
    return with_fields(with_fields(pmt::make_dict(), entries), {{"event", pmt::intern(event)}});
}

pmt::pmt_t field(const pmt::pmt_t& dict, const char* name) {
    const pmt::pmt_t wanted = pmt::intern(name);
    // Not pmt::dict_ref, which throws on a pair that is no dictionary.
    for (pmt::pmt_t rest = dict; pmt::is_pair(rest); rest = pmt::cdr(rest)) {
        const pmt::pmt_t entry = pmt::car(rest);
        if (pmt::is_pair(entry) && pmt::car(entry) == wanted) {
            return pmt::cdr(entry);
        }
    }
    return pmt::PMT_NIL;
}

std::optional<double> to_number(const pmt::pmt_t& value) {
    double number = NAN;
    if (pmt::is_uint64(value)) {
        number = static_cast<double>(pmt::to_uint64(value));
    } else if (pmt::is_integer(value) || pmt::is_real(value)) {
        number = pmt::to_double(value);
    } else if (pmt::is_bool(value)) {
        number = pmt::to_bool(value);
    } else if (pmt::is_tuple(value) && pmt::length(value) == 2) {
        number = to_number(pmt::tuple_ref(value, 0)).value_or(NAN) +
                 to_number(pmt::tuple_ref(value, 1)).value_or(NAN);
    }
    return std::isfinite(number) ? std::optional(number) : std::nullopt;
}

std::optional<std::string> to_text(const pmt::pmt_t& value) {
    return pmt::is_symbol(value) ? std::optional(pmt::symbol_to_string(value)) : std::nullopt;
}

pmt::pmt_t make_uhd_time(double seconds) {
    const double whole = std::floor(std::fmax(seconds, 0));
    return pmt::make_tuple(pmt::from_uint64(static_cast<uint64_t>(whole)),
                           pmt::from_double(std::fmax(seconds, 0) - whole));
}

pmt::pmt_t burst_to_pmt(const stbc_burst& burst) {
    return with_fields(pmt::make_dict(),
                       {{"code", symbol_or_custom(stbc_code_name(burst.code))},
                        {"mod", symbol_or_custom(stbc_alphabet_name(burst.alphabet))},
                        {"fec", symbol_or_custom(stbc_fec_name(burst.fec))},
                        {"arq", symbol_or_custom(stbc_arq_name(burst.arq))},
                        {"length", pmt::from_long(burst.length)},
                        {"n_tx", pmt::from_long(burst.n_tx)},
                        {"n_slots", pmt::from_long(burst.n_slots)},
                        {"hash", pmt::from_long(burst.hash)},
                        {"bytes", pmt::from_long(burst.bytes)},
                        {"transfer", pmt::from_long(burst.transfer)},
                        {"sequence", pmt::from_long(burst.sequence)},
                        {"round", pmt::from_long(burst.round)},
                        {"backlog", pmt::from_long(burst.backlog)}});
}

bool burst_from_pmt(const pmt::pmt_t& dict, stbc_burst& burst) {
    stbc_burst read = burst;
    const bool valid =
        pmt::is_dict(dict) &&
        read_name(dict, "code", stbc_code_name, STBC_CODE_CUSTOM, read.code) &&
        read_name(dict, "mod", stbc_alphabet_name, STBC_ALPHABET_CUSTOM, read.alphabet) &&
        read_name(dict, "fec", fec_name, -1, read.fec) &&
        read_name(dict, "arq", arq_name, -1, read.arq) &&
        read_integer(dict, "length", (1 << 20) - 1, read.length) &&
        read_integer(dict, "n_tx", STBC_MAX_TX, read.n_tx) &&
        read_integer(dict, "n_slots", STBC_MAX_SLOTS, read.n_slots) &&
        read_integer(dict, "hash", UINT16_MAX, read.hash) &&
        read_integer(dict, "bytes", STBC_MAX_BYTES, read.bytes) &&
        read_integer(dict, "transfer", UINT16_MAX, read.transfer) &&
        read_integer(dict, "sequence", UINT16_MAX, read.sequence) &&
        read_integer(dict, "round", STBC_MAX_ROUNDS - 1, read.round) &&
        read_integer(dict, "backlog", STBC_MAX_WINDOW - 1, read.backlog);
    if (valid) {
        burst = read;
    }
    return valid;
}

pmt::pmt_t make_pdu(const uint8_t* bytes, size_t size, const pmt::pmt_t& meta) {
    return pmt::cons(meta, pmt::init_u8vector(size, bytes));
}

std::optional<std::vector<uint8_t>> pdu_bytes(const pmt::pmt_t& message) {
    if (!pmt::is_pair(message) || !pmt::is_u8vector(pmt::cdr(message))) {
        return std::nullopt;
    }
    return pmt::u8vector_elements(pmt::cdr(message));
}

} // namespace gr::stbc
