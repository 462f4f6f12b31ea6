"""The instances of each set, by group. All but the flowsheets are from MINLPLib."""

from __future__ import annotations

import textwrap

# A process instance is hard if SCIP 10 alone needed more than 6 s when the set was made.
_NAMES = {
    "process": {
        "hard": """
            blend721 ex5_2_5 ex5_3_3 genpooling_lee2 heatexch_spec1 hydroenergy1 pooling_epa1
            wastewater05m2 wastewater11m1 wastewater14m1 wastewater15m2 waternd1 watertreatnd_conc
            waterund01 waterund11 waterund14 waterund17 waterund25
        """,
        "easy": """
            blend029 ex5_2_4 ex5_4_3 genpooling_lee1 pooling_adhya1pq pooling_adhya1stp
            pooling_adhya2tp pooling_adhya3stp pooling_adhya4pq pooling_foulds4pq pooling_rt2stp
            wastewater02m2 wastewater04m2
        """,
    },
    "industrial": {
        "pooling": """
            pooling_sppa0pq pooling_sppa9tp pooling_sppb0stp pooling_sppc0pq genpooling_meyer10
            pooling_epa3
        """,
        "scheduling": """
            blend480 blend718 blend721 crudeoil_lee2_05 crudeoil_li01 crudeoil_li05
            crudeoil_pooling_ct2 multiplants_mtg1a
        """,
        "water": """
            wastewater11m1 wastewater13m1 wastewater14m1 wastewater12m2 waterund27 waterund32
            waternd2 watertreatnd_conc
        """,
        "power": """
            powerflow0014r powerflow0030r powerflow0039r powerflow0009r hydroenergy3
        """,
        "cutting": """
            ex1265a tln6 tln7 ex1266
        """,
    },
    "applications": {
        "energy": "chp_shorttermplan1a chp_shorttermplan2a heatexch_spec3",
        "gas": "gasnet_al3 oil",
        "water": "waterno2_04 waterno2_12",
        "process": "casctanks case_1scv2 hda sepasequ_convent super3t waste",
        "scheduling": "crudeoil_pooling_dt4 csched2 multiplants_stg1 procurement1mot",
        "power": "nuclearvd powerflow0039p transswitch0030r",
    },
    "flowsheets": {
        "with a start": "diafiltration gdp_col hydro_california opf118_polar pareto_mvr",
    },
    "broad": {
        "quadratic": """
            alan bayes2_10 blend029 blend531 blend721 blend718 blend480 camshape200 camshape100
            camshape800 carton9 carton7 crudeoil_lee1_05 crudeoil_lee3_06 crudeoil_lee2_07
            crudeoil_lee1_08 crudeoil_lee2_05 crudeoil_li21 crudeoil_li02 crudeoil_li06
            crudeoil_li01 crudeoil_li05 crudeoil_pooling_ct1 crudeoil_pooling_ct4
            crudeoil_pooling_ct3 crudeoil_pooling_ct2 dispatch edgecross14-039 ex1264 ex1265a
            ex1266a ex1265 ex2_1_9 ex3_1_1 ex3_1_4 ex5_2_5 ex5_3_2 ex5_2_4 ex5_4_2 ex8_3_4 ex8_4_1
            ex8_3_8 ex8_3_3 ex9_2_7 ex9_1_2 ex9_2_6 fac3 feedtray2 forest genpooling_lee1
            genpooling_lee2 genpooling_meyer10 haverly himmel11 house hybriddynamic_fixedcc
            hydroenergy1 hydroenergy3 jbearing25 kall_circles_c8a kall_circles_c6a kall_circles_c7a
            kall_circlespolygons_c1p12 kall_circlespolygons_c1p5b kall_circlespolygons_c1p6a
            kall_circlespolygons_c1p13 kall_circlespolygons_c1p11 kall_circlesrectangles_c6r1
            kall_circlesrectangles_c1r13 kall_circlesrectangles_c1r11 kall_circlesrectangles_c6r39
            kall_congruentcircles_c61 kall_congruentcircles_c31 kall_congruentcircles_c52
            kall_congruentcircles_c72 kall_diffcircles_5a kall_diffcircles_6 kall_diffcircles_9
            kall_diffcircles_5b knp3-12 maxmineig2 meanvar meanvarx ndcc13 nemhaus nuclearva nvs17
            nvs24 nvs12 nvs11 pointpack08 pointpack12 pointpack04 pooling_adhya1stp pooling_adhya1tp
            pooling_adhya2stp pooling_adhya4pq pooling_adhya2tp pooling_bental5pq pooling_bental4pq
            pooling_foulds4stp pooling_foulds2stp pooling_foulds2pq pooling_foulds4pq
            pooling_haverly3pq pooling_haverly2pq pooling_haverly1tp pooling_haverly3tp
            pooling_rt2tp pooling_rt2stp pooling_rt2pq pooling_sppa0pq pooling_sppa0tp
            pooling_sppa0stp powerflow0009r powerflow0014r powerflow0039r powerflow0030r prob02
            prolog qp3 smallinvSNPr3b200-220 space25a spectra2 sporttournament14 sssd15-08persp
            sssd12-05persp st_bpaf1b st_bpk1 st_e30 st_e08 st_e05 st_e31 st_glmp_kk92 st_glmp_ss2
            st_glmp_fp1 st_glmp_ss1 st_iqpbk1 st_iqpbk2 st_jcbpaf2 st_qpc-m3b st_qpc-m1 st_qpc-m4
            st_qpk1 st_qpk2 st_robot tln5 tln2 tln7 tln6 tloss tltr tricp util wastewater11m1
            wastewater13m1 wastewater02m2 wastewater15m2 watercontamination0202r waterund32
            waterund27 waterund25 waterund14 waterund01
        """,
        "general": """
            bchoco05 chem eq6_1 ex4_1_5 hmittelman like minlphix lnts50 cvxnonsep_nsig20
            kall_ellipsoids_tc03c ghg_3veh csched1a least feedtray batch0812_nc pollut ortez
            cesam2log btest14 watertreatnd_conc beuster lakes synheat primary process rocket50
            hybriddynamic_var hs62 tanksize tspn10 sfacloc1_2_95 sssd25-08 ex6_2_13 etamac water4
            pooling_epa1 wastepaper5 pindyck gsg_0001 hhfair alkyl kport20 orth_d3m6 waterno2_01
            ex5_4_3
        """,
    },
}
# Set -> instance -> its group, in the order that `--every` samples.
SETS = {
    name: {instance: group for group, text in groups.items() for instance in text.split()}
    for name, groups in _NAMES.items()
}


def listing() -> str:
    return "\n".join(
        textwrap.fill(f"{name}, {group}: {' '.join(text.split())}", 100, subsequent_indent="    ")
        for name, groups in _NAMES.items()
        for group, text in groups.items()
    )
