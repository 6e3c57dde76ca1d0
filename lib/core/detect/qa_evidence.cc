// SPDX-License-Identifier: GPL-3.0-or-later
// Evidence against F written out, its sums over rounds, and its mutual information.
#include "detect/qa_reference.h"

using namespace qa;

namespace {

/// Evidence in memory of exactly its size, one float off any vector's alignment.
struct held_evidence {
    std::vector<float> floats;
    stbc_evidence view;

    held_evidence(const codewords& from, stbc_isa isa)
        : floats(1 + stbc_evidence_size(from.info.n_symbols, from.count), NAN),
          view{floats.data() + 1, from.info.n_symbols, from.count, isa} {
        const stbc_reception reception = from.reception();
        stbc_evidence_set(&view, from.code.get(), &reception);
    }

    void add(const codewords& from) const {
        const stbc_reception reception = from.reception();
        stbc_evidence_add(&view, from.code.get(), &reception);
    }
};

/// Several receptions of a codeword as one, with the noise variance of the first.
real_model stacked(const std::vector<codewords>& rounds, size_t codeword) {
    real_model all{std::vector<row>(2 * rounds[0].info.n_symbols), {}};
    for (const codewords& round : rounds) {
        const real_model one = round.model(codeword);
        const double scale = std::sqrt(rounds[0].noise_var / round.noise_var);
        for (size_t i = 0; i < one.y.size(); i++) {
            all.y.push_back(scale * one.y[i]);
            for (size_t k = 0; k < one.column.size(); k++) {
                all.column[k].push_back(scale * one.column[k][i]);
            }
        }
    }
    return all;
}

} // namespace

class qa_evidence : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_evidence);
    CPPUNIT_TEST(g_and_z_are_products_of_f);
    CPPUNIT_TEST(rounds_add_up);
    CPPUNIT_TEST(a_whole_schedule_needs_no_search);
    CPPUNIT_TEST(information_is_the_log_determinant);
    CPPUNIT_TEST(a_bad_round_adds_nothing);
    CPPUNIT_TEST_SUITE_END();

    static void check_products(const codewords& from, stbc_isa isa) {
        const held_evidence evidence(from, isa);
        const size_t n = 2 * from.info.n_symbols;
        std::vector<float> g(n * n);
        std::vector<float> z(n);
        for (size_t c = 0; c < from.count; c++) {
            stbc_evidence_get(&evidence.view, c, g.data(), z.data());
            const real_model m = from.model(c);
            for (size_t i = 0; i < n; i++) {
                CPPUNIT_ASSERT_DOUBLES_EQUAL(dot(m.column[i], m.y) / from.noise_var, z[i], 1e-4);
                for (size_t j = 0; j < n; j++) {
                    CPPUNIT_ASSERT_DOUBLES_EQUAL(dot(m.column[i], m.column[j]) / from.noise_var,
                                                 g[i * n + j], 1e-4);
                }
            }
        }
    }

    void g_and_z_are_products_of_f() {
        for (const stbc_isa isa : detector_isas()) {
            for (int id = 0; stbc_code_name(id); id++) {
                for (const size_t hold : {0, 1, 5, 20}) {
                    check_products(fading(stbc_code_name(id), "16qam",
                                          1 + (id + hold) % STBC_MAX_RX, 3, 1 + id + hold, hold),
                                   isa);
                }
            }
            const auto largest =
                testing::random_code(STBC_MAX_SYMBOLS, STBC_MAX_SLOTS, STBC_MAX_TX, 1);
            check_products({largest, testing::named_alphabet("qpsk"), STBC_MAX_RX, -3, 3, 0}, isa);
        }
    }

    static std::vector<float> llrs_of(const held_evidence& evidence, const codewords& from,
                                      const stbc_detector_config& config,
                                      uint64_t* nodes = nullptr) {
        const auto detector = testing::own(stbc_detector_create, stbc_detector_destroy, &config);
        std::vector<float> llrs(from.sent.size());
        CPPUNIT_ASSERT_EQUAL(STBC_OK, stbc_detector_llrs(detector.get(), from.alphabet.get(),
                                                         &evidence.view, llrs.data(), nullptr));
        if (nodes) {
            *nodes = stbc_detector_get_counts(detector.get()).nodes;
        }
        return llrs;
    }

    // Some codewords keep their channel, so G splits differently from lane to lane.
    void rounds_add_up() {
        for (const char* code : {"dabba", "dsttd", "golden", "abba"}) {
            std::vector<codewords> rounds{fading(code, "qpsk", 1, 2, 10)};
            const held_evidence evidence(rounds[0], detector_isas().back());
            for (unsigned round = 1; round < 5; round++) {
                codewords next = fading(code, "qpsk", 1, round < 4 ? 2 : -1, 10, 1, 1 + round);
                std::copy_n(rounds[0].csi.begin(), 5 * next.matrix(), next.csi.begin());
                next.sent = rounds[0].sent;
                next.round = round;
                next.transmit();
                evidence.add(next);
                rounds.push_back(next);
                const auto by_auto = llrs_of(evidence, next, exact(STBC_DETECTOR_AUTO));
                const auto by_sphere = llrs_of(evidence, next, exact(STBC_DETECTOR_SPHERE));
                for (size_t c = 0, i = 0; c < next.count; c++) {
                    for (const double llr : brute_force(rounds[0], c, stacked(rounds, c), 0).llrs) {
                        CPPUNIT_ASSERT_DOUBLES_EQUAL(llr, by_auto[i], 1e-3);
                        CPPUNIT_ASSERT_DOUBLES_EQUAL(llr, by_sphere[i++], 1e-3);
                    }
                }
            }
        }
    }

    void a_whole_schedule_needs_no_search() {
        for (const char* code : {"abba", "dsttd", "golden", "dabba", "quad-abba"}) {
            codewords from = fading(code, "16qam", 2, 15, 40);
            const held_evidence evidence(from, detector_isas().back());
            stbc_detector_config config = stbc_detector_defaults();
            config.kind = STBC_DETECTOR_SPHERE;
            config.max_nodes = 100;
            uint64_t nodes = 0;
            for (from.round = 1; from.round < unsigned(from.info.n_rounds); from.round++) {
                llrs_of(evidence, from, config, &nodes);
                CPPUNIT_ASSERT(nodes > 0);
                from.transmit();
                evidence.add(from);
            }
            llrs_of(evidence, from, config, &nodes);
            CPPUNIT_ASSERT_EQUAL_MESSAGE(code, uint64_t{0}, nodes);
        }
    }

    void information_is_the_log_determinant() {
        for (const char* code : {"siso", "golden", "dabba", "quad-abba"}) {
            const codewords from = fading(code, "qpsk", 2, 10, 13);
            double expected = 0;
            for (size_t c = 0; c < from.count; c++) {
                real_model m =
                    from.model(c); // rows of noise under F make its Gram matrix N0 (I + G)
                const size_t n = m.column.size();
                m.y.resize(m.y.size() + n);
                for (size_t k = 0; k < n; k++) {
                    m.column[k].resize(m.y.size());
                    m.column[k][m.y.size() - n + k] = std::sqrt(from.noise_var);
                }
                m = triangular(m);
                for (size_t k = 0; k < n; k++) {
                    expected += std::log2(m.column[k][k] / std::sqrt(from.noise_var));
                }
            }
            for (const stbc_isa isa : detector_isas()) {
                const held_evidence evidence(from, isa);
                CPPUNIT_ASSERT_DOUBLES_EQUAL(expected, stbc_evidence_information(&evidence.view),
                                             1e-2);
            }
        }
    }

    void a_bad_round_adds_nothing() {
        const codewords good = fading("golden", "qpsk", 2, 10, 11);
        for (const stbc_isa isa : detector_isas()) {
            const held_evidence before(good, isa);
            const held_evidence after(good, isa);
            for (const float bad : {NAN, INFINITY, -1e35F}) {
                std::vector<codewords> rounds(3, good);
                std::fill(rounds[0].y[1].begin(), rounds[0].y[1].end(), bad);
                std::fill(rounds[1].csi.begin(), rounds[1].csi.end(), bad);
                rounds[2].noise_var = bad;
                for (const codewords& round : rounds) {
                    after.add(round);
                }
            }
            CPPUNIT_ASSERT(std::equal(before.floats.begin() + 1, before.floats.end(),
                                      after.floats.begin() + 1));
        }
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_evidence);
