"""Tables as labs and their programs save them. Rows are separated by `|` to keep each case on a few lines."""

import warnings

import numpy as np
import pytest

import gpuclock as gc

pytestmark = pytest.mark.filterwarnings("error::gpuclock.DataWarning")

LHY = {"LHY": {0: 1, 4: 2, 8: 3}}
BOTH = {"LHY": {0: 1, 4: 2, 8: 3}, "TOC1": {0: 7, 4: 5, 8: 6}}
GROUPS = {"WT LHY": {0: 1, 4: 2, 8: 3}, "KO LHY": {0: 7, 4: 5, 8: 6}}


def grouped(first, second):
    return {f"{first} LHY": GROUPS["WT LHY"], f"{second} LHY": GROUPS["KO LHY"]}


def at(*times):
    return {"LHY": {time: value for value, time in enumerate(times, 1)}}


def contents(record):
    return {
        name: dict(zip(*(part.round(6).tolist() for part in record.series(name)), strict=True))
        for name in record.values
    }


@pytest.fixture
def read(write):
    def read_text(text, samples=None, **options):
        sheet = samples and write("samples.csv", samples.replace("|", "\n"))
        return gc.read(write("table.csv", text.replace("|", "\n") + "\n"), samples=sheet, **options)

    return read_text


@pytest.mark.parametrize(
    "scheme, marks",
    [
        ("{g}_ZT{t}_rep{r}", "12"),
        ("ZT{t:02}.{g}.{r}", "12"),
        ("{g}-CT{t}-{r}", "AB"),
        ("{g}.ZT{t}.{r}", "12"),
        ("{g} {t} h replicate {r}", "12"),
        ("{t}hr_{g}_R{r}", "12"),
        ("{g}{r}_ZT{t}", "12"),
        ("{g}_{r}_{t}h", "12"),
        ("{g}ZT{t}{r}", "ab"),
        ("{g}_ZT-{t}_{r}", "12"),
        ("{g}_T{t}_{r}", "12"),
        ("{g}_LL{t}_{r}", ["I", "II"]),
        ("Liver_{g}_CT{t}_mouse{n}", "12"),
        ("S{n}_{g}_ZT{t}", "12"),
        ("{g}{n}_ZT{t}", "12"),
        ("GSM10{n}_{g}_CT{t}_{r}.CEL.gz", "12"),
        ("/data/run7/bam/{g}_ZT{t}_{r}_S{n}_L001_Aligned.sortedByCoord.out.bam", "12"),
        ("quant/{g}_{t}h_{r}/abundance.tsv", "12"),
        ("X{t}h.{g}.rep{r}", "12"),
        ('"leaf, {g}, ZT{t}, biological rep {r}"', "12"),
        ("20240301_{g}_ZT{t}_{r}", "12"),
        ("{g}_ZT{t}rep{r}", "12"),
    ],
)
@pytest.mark.parametrize("across", [True, False])
def test_naming_schemes(read, scheme, marks, across):
    samples = [(g, t, r) for g in ("WT", "KO") for t in (0, 4, 8) for r in (0, 1)]
    names = [scheme.format(g=g, t=t, r=marks[r], n=n) for n, (g, t, r) in enumerate(samples, 1)]
    values = [str(GROUPS[f"{g} LHY"][t] + r - 0.5) for g, t, r in samples]
    rows = [["gene", *names], ["LHY", *values]] if across else [["sample", "LHY"], *zip(names, values, strict=True)]
    assert contents(read("|".join(map(",".join, rows)))) == GROUPS


READ = {
    # Names of samples
    "sexes": ("gene,ZT0_M,ZT4_M,ZT8_M,ZT0_F,ZT4_F,ZT8_F|LHY,1,2,3,7,5,6", grouped("M", "F")),
    "temperatures": ("gene,17_ZT0,17_ZT4,17_ZT8,27_ZT0,27_ZT4,27_ZT8|LHY,1,2,3,7,5,6", grouped(17, 27)),
    "alleles": ("id,cry1_0h,cry1_4h,cry1_8h,cry2_0h,cry2_4h,cry2_8h|LHY,1,2,3,7,5,6", grouped("cry1", "cry2")),
    "hyphens": (
        "id,Col-0_0h,Col-0_4h,Col-0_8h,lhy-21_0h,lhy-21_4h,lhy-21_8h|LHY,1,2,3,7,5,6",
        grouped("Col-0", "lhy-21"),
    ),
    "dots": ("id,Col-0.0h,Col-0.4h,Col-0.8h,lhy.0h,lhy.4h,lhy.8h|LHY,1,2,3,7,5,6", grouped("Col-0", "lhy")),
    "dots and halves": ("id,WT.0.5h,WT.1.5h,WT.2.5h|LHY,1,2,3", at(0.5, 1.5, 2.5)),
    "zygosity": ("id,a+/+_0h,a+/+_4h,a+/+_8h,a+/-_0h,a+/-_4h,a+/-_8h|LHY,1,2,3,7,5,6", grouped("a+/+", "a+/-")),
    "signs": ("id,Cre-0h,Cre-4h,Cre-8h,Cre--0h,Cre--4h,Cre--8h|LHY,1,2,3,7,5,6", grouped("Cre", "Cre-")),
    "cycles as days": ("Cycle,CT,LHY|1,0,1|1,12,2|2,0,3|2,12,4", at(0, 12, 24, 36)),
    "days in darkness": ("Days in DD,CT,LHY|1,0,1|1,12,2|2,0,3|2,12,4", at(0, 12, 24, 36)),
    "bare SD and N": ("time,LHY,SD,N,TOC1,SD,N|0,1,9,3,7,9,4|4,2,9,3,5,9,4|8,3,9,3,6,9,4", BOTH),
    "short days": ("id,SD_ZT0,SD_ZT4,SD_ZT8,LD_ZT0,LD_ZT4,LD_ZT8|LHY,1,2,3,7,5,6", grouped("SD", "LD")),
    "one unmarked": ("id,ZT0,ZT4,ZT8,ZT0_dex,ZT4_dex,ZT8_dex|LHY,1,2,3,7,5,6", LHY | {"dex LHY": GROUPS["KO LHY"]}),
    "release": ("gene,ZT0,ZT12,LL24,LL36|LHY,1,2,3,4", at(0, 12, 24, 36)),
    "days": ("gene,day1_ZT0,day1_ZT12,day2_ZT0,day2_ZT12|LHY,1,2,3,4", at(0, 12, 24, 36)),
    "two clocks": ("gene,ZT0_24h,ZT12_36h,ZT0_48h,ZT12_60h|LHY,1,2,3,4", at(24, 36, 48, 60)),
    "mixed units": ("gene,WT_0h,WT_30min,WT_1.5h,WT_2h30|LHY,1,2,3,4", at(0, 0.5, 1.5, 2.5)),
    "bare numbers": ("gene,WT_0_1,WT_4_1,WT_8_1,WT_12_1|LHY,1,2,3,4", at(0, 4, 8, 12)),
    "R's names": ("gene,X0,X4,X8|LHY,1,2,3", LHY),
    "mean and SD": ("gene,ZT0_mean,ZT0_sd,ZT4_mean,ZT4_sd,ZT8_mean,ZT8_sd|LHY,1,9,2,9,3,9", LHY),
    "SD after each": ("gene,ZT0,SD,ZT4,SD,ZT8,SD|LHY,1,9,2,9,3,9", LHY),
    # Matrices
    "featureCounts": (
        "# Program:featureCounts v2.0.1|Geneid\tChr\tStart\tEnd\tStrand\tLength\tZT0.bam\tZT4.bam\tZT8.bam|"
        "LHY\t1;1\t10;30\t20;40\t+;+\t22\t1\t2\t3|TOC1\t5\t100\t200\t-\t101\t7\t5\t6",
        BOTH,
    ),
    "statistics after": ("gene,ZT0,ZT4,ZT8,log2FC,padj,description|LHY,1,2,3,.5,.01,MYB|TOC1,7,5,6,2,.2,PRR", BOTH),
    "write.table": ('"WT_ZT0" "WT_ZT4" "WT_ZT8"|"LHY" 1 2 3|"TOC1" 7 5 6', BOTH),
    "write.table, numbers": ("0\t4\t8|LHY\t1\t2\t3|TOC1\t7\t5\t6", BOTH),
    "write.csv": ('"","gene","ZT0","ZT4","ZT8"|"1","LHY",1,2,3|"2","TOC1",7,5,6', BOTH),
    "GCT": ("#1.2|2\t3|Name\tDescription\tCT0\tCT4\tCT8|LHY\tna\t1\t2\t3|TOC1\tna\t7\t5\t6", BOTH),
    "time row": ("sample,S1,S2,S3,S4,S5,S6|time,0,4,8,0,4,8|genotype,WT,WT,WT,KO,KO,KO|LHY,1,2,3,7,5,6", GROUPS),
    "merged groups": (",WT,,,KO,,|gene,0,4,8,0,4,8|LHY,1,2,3,7,5,6", GROUPS),
    "merged times": ("gene,ZT0,,ZT4,,ZT8,|LHY,0.5,1.5,1,3,2,4", LHY),
    "merged times, numbered": (",ZT0,,ZT4,,ZT8,|gene,1,2,1,2,1,2|LHY,0.5,1.5,1,3,2,4", LHY),
    "merged genes": ("gene,rep,0,4,8|LHY,1,0,1,2|,2,2,3,4|TOC1,1,7,5,6|,2,7,5,6", BOTH),
    "statistic column": ("gene,stat,0,4,8|LHY,mean,1,2,3|LHY,sem,9,9,9", LHY),
    "unknown group column": ("Sorte,gene,0,4,8|Ler,LHY,1,2,3|Cvi,LHY,7,5,6", grouped("Ler", "Cvi")),
    "sections with headers": ("WT|gene,0,4,8|LHY,1,2,3||KO|gene,0,4,8|LHY,7,5,6", GROUPS),
    "genes like headings": ("gene,ZT0,ZT4,ZT8|LHY,1,2,3|Hr,7,5,6", LHY | {"Hr": BOTH["TOC1"]}),
    "GEO": (
        '!Series_title\t"x"|!Sample_title\t"a"\t"b"\t"c"\t"d"\t"e"\t"f"|!Sample_taxid_ch1\t1\t1\t1\t1\t1\t1|'
        "!Sample_characteristics_ch1" + "\tgenotype: WT" * 3 + "\tgenotype: KO" * 3 + "|"
        "!Sample_characteristics_ch1" + "\ttime point: ZT0\ttime point: ZT4\ttime point: ZT8" * 2 + "|"
        "!series_matrix_table_begin|ID_REF\tGSM1\tGSM2\tGSM3\tGSM4\tGSM5\tGSM6|LHY\t1\t2\t3\t7\t5\t6|"
        "!series_matrix_table_end",
        GROUPS,
    ),
    # Header rows
    "groups beneath": ("time,LHY,LHY|,WT,KO|0,1,7|4,2,5|8,3,6", GROUPS),
    "times last": ("WT,KO,|LHY,LHY,time|1,7,0|2,5,4|3,6,8", GROUPS),
    "merged, unknown label": (
        "Sorte,Ler,,Cvi,|time,LHY,LHY,LHY,LHY|0,1,1,7,7|4,2,2,5,5|8,3,3,6,6",
        grouped("Ler", "Cvi"),
    ),
    "merged over the times": ("WT,,KO|time,LHY,LHY|0,1,7|4,2,5|8,3,6", GROUPS),
    "totals": ("gene,ZT0,ZT4,ZT8|\uff2c\uff28\uff39,1,2,3|Total,1,2,3", LHY),
    "remarks beside": (",WT,KO,Remarks|time,LHY,LHY,ok|0,1,7,ok|4,2,5,ok|8,3,6,ok", GROUPS),
    "groups as notes": ("time,LHY,notes|0,1,dex|4,2,dex|8,3,dex|0,7,EtOH|4,5,EtOH|8,6,EtOH", grouped("dex", "EtOH")),
    "genes above": (",LHY,,TOC1,|time,rep1,rep2,rep1,rep2|0,0,2,7,7|4,1,3,5,5|8,2,4,6,6", BOTH),
    "numbered replicates": ("time,LHY,LHY|,1,2|0,0,2|4,1,3|8,2,4", LHY),
    "three levels": (",WT,,KO,|,LHY,,LHY,|ZT,Mean,SEM,Mean,SEM|0,1,9,7,9|4,2,9,5,9|8,3,9,6,9", GROUPS),
    "pandas, two levels": ("genotype,WT,KO|gene,LHY,LHY|time,,|0,1,7|4,2,5|8,3,6", GROUPS),
    "pandas, unnamed": ("Unnamed: 0,time,LHY,Unnamed: 3|0,0,0.9,1.1|1,4,1,3|2,8,2,4", LHY),
    "wells and genes": ("time,A1,A2,A3|gene,LHY,LHY,TOC1|0,0,2,7|4,1,3,5|8,2,4,6", BOTH),
    "doses": ("dose,0,10|time,LHY,LHY|0,1,7|4,2,5|8,3,6", grouped(0, 10)),
    "Prism": (
        "Hours\tLHY\t\t\tTOC1\t\t|\tMean\tSD\tN\tMean\tSD\tN|0\t1\t9\t3\t7\t9\t3|"
        "4\t2\t9\t3\t5\t9\t3|8\t3\t9\t3\t6\t9\t3",
        BOTH,
    ),
    "Prism subcolumns": ("Time,LHY:Y1,LHY:Y2|0,0,2|4,1,3|8,2,4", LHY),
    "suffixes": ("time,LHY_mean,LHY_sd,TOC1 (mean),TOC1 (SEM)|0,1,9,7,9|4,2,9,5,9|8,3,9,6,9", BOTH),
    "bare SD": ("time,LHY,SD,TOC1,SD|0,1,9,7,9|4,2,9,5,9|8,3,9,6,9", BOTH),
    "SD under one": ("time,LHY,,TOC1|,,SD,|0,1,9,7|4,2,9,5|8,3,9,6", BOTH),
    "mean of replicates": ("time,LHY rep1,LHY rep2,LHY mean,LHY SD|0,0,2,1,9|4,1,3,2,9|8,2,4,3,9", LHY),
    "plus or minus": ("time,LHY|0,1 ± 0.5|4,2 ± 0.1|8,3±1", LHY),
    "side by side": (
        "WT,,,KO,|time,LHY,,time,LHY|0,1,,2,7|4,2,,6,5|8,3,,,",
        {"WT LHY": LHY["LHY"], "KO LHY": {2: 7, 6: 5}},
    ),
    "stacked": ("WT|time,LHY|0,1|4,2|8,3||KO|time,LHY|0,7|4,5|8,6", GROUPS),
    "summary rows": ("time,LHY|0,1|4,2|8,3|Mean,2|SD,1", LHY),
    # Columns of facts
    "written once": ("genotype,time,LHY|WT,0,1|,4,2|,8,3|KO,0,7|,4,5|,8,6", GROUPS),
    "times written once": ("time,LHY|0,0|,2|4,1|,3|8,2|,4", LHY),
    "German": ("Zeit (h);Genotyp;Wdh;LHY|0;WT;1;1,0|4;WT;1;2,0|8;WT;1;3,0|0;KO;1;7,0|4;KO;1;5,0|8;KO;1;6,0", GROUPS),
    "Japanese": ("時間,系統,LHY|0,WT,1|4,WT,2|8,WT,3|0,KO,7|4,KO,5|8,KO,6", GROUPS),
    "unknown numbers": ("time,NaCl,LHY|0,0,1|4,0,2|8,0,3|0,150,7|4,150,5|8,150,6", grouped(0, 150)),
    "numbered genotypes": ("time,line,LHY|0,1,1|4,1,2|8,1,3|0,2,7|4,2,5|8,2,6", grouped(1, 2)),
    "unknown, offset": (
        "Sorte,time,LHY|Ler,0,1|Ler,4,2|Cvi,2,7|Cvi,6,5",
        {"Ler LHY": {0: 1, 4: 2}, "Cvi LHY": {2: 7, 6: 5}},
    ),
    "numbered samples": ("sample,time,LHY|WT_1,0,0|WT_2,0,2|WT_1,4,2|WT_2,8,3|KO_1,0,7|KO_1,4,5|KO_2,8,6", GROUPS),
    "serial samples": ("sample,time,LHY|S1,0,0|S2,0,2|S3,4,1|S4,4,3|S5,8,2|S6,8,4", LHY),
    "light column": ("time,light,LHY|0,L,1|12,D,2|24,L,3|36,D,4", at(0, 12, 24, 36)),
    "transfer": ("time,condition,LHY|0,LD,1|12,LD,2|24,LL,3|36,LL,4", at(0, 12, 24, 36)),
    "comments": ("time,LHY,Anmerkung|0,0,|0,2,bubble|4,2,|8,3,", LHY),
    "long, statistics": ("time,gene,stat,value|0,LHY,mean,1|0,LHY,sd,9|4,LHY,mean,2|4,LHY,sd,9|8,LHY,mean,3", LHY),
    "long, summary": ("gene,ZT,n,mean,sd,se|LHY,0,3,1,9,9|LHY,4,3,2,9,9|LHY,8,3,3,9,9", LHY),
    "pivot_longer": ("time,name,value|0,LHY,1|0,TOC1,7|4,LHY,2|4,TOC1,5|8,LHY,3|8,TOC1,6", BOTH),
    "long, by name": (
        "gene,sample,tpm|LHY,WT_ZT0,1|LHY,WT_ZT4,2|LHY,WT_ZT8,3|LHY,KO_ZT0,7|LHY,KO_ZT4,5|LHY,KO_ZT8,6",
        GROUPS,
    ),
    "long, case": (
        "time,gene,value|0,frq,1|4,frq,2|8,frq,3|0,FRQ,7|4,FRQ,5|8,FRQ,6",
        {"frq": LHY["LHY"], "FRQ": BOTH["TOC1"]},
    ),
    # Instruments and clocks
    "Tecan": (
        "Application: Tecan i-control|Date:,01.03.2024|Time:,10:32:00|Mode,,,Luminescence||"
        "Cycle Nr.,Time [s],Temp. [°C],LHY|1,0,22.1,1|2,14400,22.3,2|3,28800,22.1,3||End Time:,01.03.2024 18:40:00",
        LHY,
    ),
    "BioTek": (
        "Plate Number,Plate 1|Time,10:32:00 AM||,Time,T° Lum,LHY|,0:00:00,22,1|,12:00:00,22,2|,1.00:00:00,22,3",
        at(0, 12, 24),
    ),
    "BioTek, stopped": ("Time,T° Lum,LHY|0:00:00,22,1|4:00:00,22,2|8:00:00,22,3|0:00:00,,|0:00:00,,", LHY),
    "BMG": ("Well,Content,Raw Data,Raw Data,Raw Data|,Time,0 h ,0 h 30 min,1 h |A01,LHY,1,2,3", at(0, 0.5, 1)),
    "LumiCycle": (
        "Date,Time (hr:min),Time (days),LHY|03/01/2024,18:00,0.75,1|03/02/2024,00:00,1,2|03/02/2024,06:00,1.25,3",
        at(18, 24, 30),
    ),
    "timedelta": ("time,LHY|0 days 00:00:00,1|0 days 12:00:00,2|1 days 00:00:00,3", at(0, 12, 24)),
    "day first": ("Datum;Uhrzeit;LHY|28.02.2024;20:00;1|29.02.2024;08:00;2|01.03.2024;08:00;3", at(20, 32, 56)),
    "month first": ("time,LHY|3/1/2024 8:00 PM,1|3/2/2024 12:00 AM,2|3/2/2024 12:30 PM,3", at(20, 24, 36.5)),
    "month names": ("Date,Time,LHY|31-Jan-24,20:00,1|1-Feb-24,08:00,2|1-Feb-24,20:00,3", at(20, 32, 44)),
    "Excel as text": ("time,LHY|12:00:00,1|1900-01-01 00:00:00,2|1900-01-01 12:00:00,3", at(12, 24, 36)),
    "day and ZT": ("Day,ZT,LHY|1,0,1|1,12,2|2,0,3|2,12,4", at(0, 12, 24, 36)),
    "timepoint and ZT": ("Timepoint,ZT,LHY|1,0,1|2,12,2|3,0,3|4,12,4", at(0, 12, 24, 36)),
    "clock and ZT": ("Time,ZT,LHY|08:00,0,1|20:00,12,2|08:00,24,3", at(0, 12, 24)),
    "date and ZT": ("Date,ZT,LHY|2024-03-01,0,1|2024-03-01,8,2|2024-03-02,20,3", at(0, 8, 20)),
    "index and hours": ("No.,Hours,LHY|1,0,1|2,4,2|3,8,3", LHY),
    "two units": ("Time (min),Time (h),LHY|0,0,1|240,4,2|480,8,3", LHY),
    "circadian time": ("CT,gene,value|4,LHY,1|8,LHY,2|12,LHY,3", at(4, 8, 12)),
    "photoperiod in hours": (
        "photoperiod,time,LHY|8h,0,1|8h,1,2|8h,2,3|16h,0,7",
        {"8h LHY": {0: 1, 1: 2, 2: 3}, "16h LHY": {0: 7}},
    ),
    "photoperiod above": (
        "photoperiod,8:16,8:16,8:16,12:12,12:12,12:12|gene,0,4,8,0,4,8|LHY,1,2,3,7,5,6",
        grouped("8:16", "12:12"),
    ),
    "minutes and seconds": ("Time (mm:ss),LHY|0:00,1|30:00,2|90:00,3", at(0, 0.5, 1.5)),
    "a week of days": (
        "gene," + ",".join(f"Day{d}_ZT{t}" for d in range(1, 6) for t in (0, 12)) + "|LHY,1,2,3,4,5,6,7,8,9,10",
        at(*range(0, 120, 12)),
    ),
    "numeric names": (
        "time,wt,1201,1305|0,1,7,1|3,2,5,2|8,3,6,3",
        {"wt": {0: 1, 3: 2, 8: 3}, "1201": {0: 7, 3: 5, 8: 6}, "1305": {0: 1, 3: 2, 8: 3}},
    ),
    "describe": ("time,LHY,LHY,LHY|,mean,std,count|0,1,9,3|4,2,9,3|8,3,9,3", LHY),
    "only wells": ("time,well,value|0,A1,1|4,A1,2|8,A1,3|0,A2,7|4,A2,5|8,A2,6", {"A1": LHY["LHY"], "A2": BOTH["TOC1"]}),
    "clocks by group": ("genotype,time,LHY|WT,0:00,1|WT,4:00,2|WT,8:00,3|KO,0:00,7|KO,4:00,5|KO,8:00,6", GROUPS),
    "dots and temperatures": ("id,ZT0.17,ZT4.17,ZT8.17,ZT0.27,ZT4.27,ZT8.27|LHY,1,2,3,7,5,6", grouped(17, 27)),
    "numbered diets": (
        "id,diet_1_ZT0,diet_1_ZT4,diet_1_ZT8,diet_2_ZT0,diet_2_ZT4,diet_2_ZT8|LHY,1,2,3,7,5,6",
        grouped(1, 2),
    ),
    "BioDare2 in rows": ("Label:,0,4,8|1.[A1] LHY,0,1,2|2.[A2] LHY,2,3,4", LHY),
    "hourly": ("time,LHY|1,1|2,2|3,3", at(1, 2, 3)),
}


@pytest.mark.parametrize("case", READ)
def test_read_without_options(read, case):
    text, expected = READ[case]
    assert contents(read(text)) == expected


WITH_OPTIONS = {
    "frames": ("Frame,LHY|1,1|2,2|4,3", {"interval": "30min"}, at(0, 0.5, 1.5)),
    "ImageJ": (" ,LHY,TOC1|1,1,7|2,2,5|3,3,6", {"interval": 4}, BOTH),
    "no times": ("LHY,TOC1|1,7|2,5|3,6", {"interval": 4}, BOTH),
    "one column": ("LHY|1|2|3", {"interval": 4}, LHY),
    "no times, groups": ("genotype,LHY|WT,1|WT,2|WT,3|KO,7|KO,5|KO,6", {"interval": 4}, GROUPS),
    "no times, across": ("gene,S1,S2,S3|LHY,1,2,3|TOC1,7,5,6", {"interval": 4}, BOTH),
    "numbered times": ("gene,T1,T2,T3|LHY,1,2,3", {"interval": 4}, LHY),
    "a chosen column": ("time,hours,LHY|5,0,1|7,4,2|20,8,3", {"time_column": "hours"}, LHY),
    "a chosen row": ("id,a,b,c|when,0,4,8|LHY,1,2,3", {"time_column": "when"}, LHY),
    "two labels": ("id,WT_LL_0h,WT_LL_4h,WT_LL_8h,WT_DD_0h,KO_LL_4h|LHY,1,2,3,9,9", {"select": ["WT", "LL"]}, LHY),
    "two words": ("time,line,light,LHY|0,WT,LL,1|4,WT,LL,2|8,WT,LL,3|0,WT,DD,9|0,KO,LL,9", {"select": "LL WT"}, LHY),
    "single mutant": ("id,prr7_0h,prr7_4h,prr7_8h,prr7_prr9_0h,prr7_prr9_4h|LHY,1,2,3,9,9", {"select": "prr7"}, LHY),
    "a number": ("time,temp,LHY|0,17,1|4,17,2|8,17,3|0,27,9|4,27,9|8,27,9", {"select": 17}, LHY),
    "columns of groups": ("time,gene,WT,KO|0,LHY,1,9|4,LHY,2,9|8,LHY,3,9", {"select": "WT"}, LHY),
    "pooled column": ("time,sex,LHY|0,M,0|4,M,1|8,M,2|0,F,2|4,F,3|8,F,4", {"pool": "sex"}, LHY),
    "pooled words": ("gene,ZT0_M,ZT4_M,ZT8_M,ZT0_F,ZT4_F,ZT8_F|LHY,0,1,2,2,3,4", {"pool": ["M", "F"]}, LHY),
    "one probe": ("probe,symbol,0,4,8|p1,LHY,1,2,3|p2,LHY,9,9,9", {"columns": {"LHY": "p1"}}, LHY),
    "numbered columns": ("time,LHY_1,LHY_2|0,0,2|4,1,3|8,2,4", {"columns": ["LHY"]}, LHY),
    "left out, but asked for": ("time,x,SD|0,9,1|4,9,2|8,9,3", {"columns": {"LHY": "SD"}}, LHY),
    "sheet": (
        "gene,Length,bam/s1.sorted.bam,bam/s2.sorted.bam,bam/s3.sorted.bam,bam/s10.bam,"
        "bam/s11.bam,bam/s12.bam|LHY,9,1,2,3,7,5,6",
        {
            "samples": "Run,batch,genotype,Time (min)|s12,a,KO,480|s11,b,KO,240|s10,a,KO,0|"
            "s1,b,WT,0|s2,a,WT,240|s3,c,WT,480"
        },
        GROUPS,
    ),
    "sheet, R's names": (
        "gene,X1.a,X2.a,X3.a|LHY,1,2,3",
        {"samples": "ZT|1-a,0|2-a,4|3-a,8".replace("ZT", "id,ZT")},
        LHY,
    ),
    "sheet, numbers": ("gene,101,102,103|LHY,3,1,2", {"samples": "sample;Zeit|101;8,0|102;0,0|103;4,0"}, LHY),
    "sheet, samples in rows": ("id,LHY|a,3|b,1|c,2", {"samples": "id,time|b,ZT0|c,ZT4|a,ZT8"}, LHY),
    "sheet of titles": (
        "gene,a,b,c,d,e,f|LHY,1,2,3,7,5,6",
        {"samples": "id,group|a,WT_0h|b,WT_4h|c,WT_8h|d,KO_0h|e,KO_4h|f,KO_8h"},
        GROUPS,
    ),
    "sheet, groups in names": (
        "gene,WT1,WT2,WT3,KO1,KO2,KO3|LHY,1,2,3,7,5,6",
        {"samples": "id,time|WT1,0|WT2,4|WT3,8|KO1,0|KO2,4|KO3,8"},
        GROUPS,
    ),
    "sheet with measurements": (
        "gene,a,b,c,d|LHY,0,2,2,3",
        {"samples": "id,ZT,weight,Bases,cage|a,0,21.3,881,x1|b,0,24.1,772,x2|c,4,22.0,913,x3|d,8,23.5,654,x4"},
        LHY,
    ),
    "SRA run table": (
        "id,SRR1,SRR2,SRR3,SRR4,SRR5,SRR6|LHY,0,2,1,3,2,4",
        {
            "samples": "Run,AvgSpotLen,time_point|"
            + "|".join(f"SRR{n + 1},{100 + n % 2},{n // 2 * 4} h in LL" for n in range(6))
        },
        LHY,
    ),
    "sheet with days": (
        "gene,a,b,c,d|LHY,1,2,3,4",
        {"samples": "id,day,ZT|a,1,0|b,1,12|c,2,0|d,2,12"},
        at(0, 12, 24, 36),
    ),
    "sheet on its side": ("gene,a,b,c|LHY,1,2,3", {"samples": "sample,a,b,c|time,0,4,8"}, LHY),
    "plate layout": (
        "time,A1,A2,B1|0,0,2,7|4,1,3,5|8,2,4,6",
        {"samples": "well,genotype,reporter|A01,WT,LHY|A02,WT,LHY|B01,KO,LHY"},
        GROUPS,
    ),
}


@pytest.mark.parametrize("case", WITH_OPTIONS)
def test_read_with_options(read, case):
    text, options, expected = WITH_OPTIONS[case]
    assert contents(read(text, **options)) == expected


@pytest.mark.parametrize(
    "text, options, message",
    [
        (",LHY,TOC1|0,1,7|1,2,5|2,3,6", {}, "--interval"),
        ("Cycle,LHY|1,1|2,2|3,3", {}, "--interval"),
        ("Frame,LHY|0,1|10,2|20,3", {}, "--interval"),
        ("Timepoint,LHY|1,1|2,2|3,3", {}, "--interval"),
        ("gene,1,2,3,4|LHY,1,2,3,4", {}, "--interval"),
        ("gene,T1,T2,T3|LHY,1,2,3", {}, "--interval"),
        ("LHY,TOC1|1.2,7|2.9,5|3.1,6", {}, "--time-column"),
        ("gene,a,b,c|LHY,0,4,8|TOC1,7,5,6", {}, "--samples"),
        ("gene,a,b,c|LHY,0,4,8|TOC1,7,5,6", {"layout": "rows"}, "--samples"),
        ("Sample,Target,CT|S1,LHY,20|S2,LHY,24|S3,LHY,28", {}, "--samples"),
        ("time,hours,LHY|5,0,1|7,4,2|20,8,3", {}, "'time'.*or.*'hours'.*--time-column"),
        ("sample,time,LHY|ZT0,3,1|ZT4,5,2|ZT8,17,3", {}, "disagree"),
        (",0,0,10,10,20,20|gene,0,4,8,0,4,8|LHY,1,2,3,4,5,6", {}, "--header-line"),
        ("Sample,Gene,Ct1,Ct2,Ct3|S1,LHY,20,21,22|S2,LHY,23,24,25", {}, "--samples"),
        ("time,LHY|0,1|4,2|8,3", {"interval": 2}, "--interval is for a table with no times"),
        ("time,LHY,,TOC1,|0,10,1,70,2|4,20,1,50,3|8,30,2,60,2", {}, "replicate.*or.*SD"),
        ("gene,#REF!,4,8,12|LHY,1,2,3,4", {}, "cannot read '#REF!'"),
        ("time,LHY,LHY|about 0,1,2|4,2,3|8,3,4", {}, "cannot read 'about 0'"),
        ("ZT,treatment,LHY|0,Dex,7|0,,1|4,Dex,5|4,,2|8,Dex,6|8,,3", {}, "line 3 has nothing"),
        ("Time (hh.mm),LHY|0.00,1|4.30,2|19.00,3", {}, "colon"),
        ("gene,ZT0,ZT4,ZTB,ZT12|LHY,1,2,3,4", {}, "cannot read 'ZTB'"),
        ("gene,0,4,8|LHY,1,2,3|gene,2,6,10|LHY,7,5,6", {}, "line 3 starts a table with other times"),
        ("Day,ZT,LHY|Mon,0,1|Mon,12,2|Tue,0,3", {}, "day numbers"),
        ("time,LHY|01/02/2024 08:00,1|03/04/2024 08:00,2", {}, "day from the month"),
        ("time,LHY|2024-03-01T08:00Z,1|2024-03-01T12:00,2", {}, "one way"),
        ('time,LHY,note|0,1,"a|4,2,5|8,3,6|12,1,b"', {}, "quote"),
        ("probe,symbol,0,4,8|p1,LHY,1,2,3|p2,LHY,9,9,9", {"columns": ["LHY"]}, "2 different series .p1, p2"),
        ("id,0,4,8|AT1G01060.1,1,2,3|AT1G01060.2,9,9,9", {"columns": ["AT1G01060"]}, "could be"),
        ("time,line,LHY|0,WT,1|4,WT,2|0,KO,3|4,KO,4", {"model": "arabidopsis-small"}, "--select WT or --select KO"),
        ("time,line,LHY|0,WT,1|4,WT,2|0,KO,3|4,KO,4", {"select": "OX"}, "WT, KO"),
        ("time,LHY|0,1|4,2", {"pool": "sex"}, "no heading or group 'sex'"),
        ("time,LHY,ACT|0,20,18|4,21,18", {"reference": "ACT"}, "--ct.*--no-ct"),
        ("gene,a,b,c|LHY,1,2,3", {"samples": "id,time|x,0|y,4"}, "names none of the samples"),
        ("gene,a,b,c|LHY,1,2,3", {"samples": "id,time|a,0|b,4|c,8|a,12"}, "both describe 'a'"),
        ("gene,a,b,c|LHY,1,2,3", {"samples": "id,time|a,0|b,|c,8"}, "the time of b"),
    ],
)
def test_refusals_name_the_remedy(read, text, options, message):
    with pytest.raises(gc.InputError, match=message):
        read(text, **options)


def test_samples_missing_from_the_sheet_are_reported(read):
    with pytest.warns(gc.DataWarning, match="not in the sample sheet.*'x'"):
        assert contents(read("gene,a,x,b,c|LHY,1,9,2,3", samples="id,time|a,0|b,4|c,8")) == LHY


@pytest.mark.parametrize("cell", ["Undetermined", "OVRFLW", "#DIV/0!", "#N/A", "#WERT!", "<0.01", "12.5*", "-999"])
def test_cells_without_a_value_are_reported(read, cell):
    with pytest.warns(gc.DataWarning, match="LHY on line 5"):
        record = read(f"time,LHY|0,1|4,2|8,3|12,{cell}")
    assert contents(record) == LHY and any(cell in note for note in record.notes)


HALVING = {"LHY": {0: 4, 4: 2, 8: 1}}
QPCR = {
    "QuantStudio": "* Block Type = 96-Well|* Chemistry = SYBR_GREEN||[Results]|"
    "Well,Well Position,Omit,Sample Name,Target Name,Task,Reporter,CT,Ct Mean,Ct SD,Ct Threshold,Amp Status,Tm1|"
    "1,A1,false,NTC,LHY,NTC,SYBR,Undetermined,,,0.2,No Amp,61.2|"
    + "".join(
        f"{w},B{w},{omit},WT ZT{t},{gene},UNKNOWN,SYBR,{ct},{ct},0.1,0.2,{'Amp' if w % 4 else 'Inconclusive'},8{w}.1|"
        for w, (t, gene, ct, omit) in enumerate(
            [
                (t, gene, ct, "false")
                for t, c in ((0, 20), (4, 22), (8, 21))
                for gene, ct in (("LHY", c), ("ACT2", c + 2 - t // 4))
            ]
            + [(0, "LHY", 30, "true")],
            2,
        )
    )
    + "12,C1,false,,,,,,,,,,||Analysis Type,Singleplex",
    "CFX": ",Well,Fluor,Target,Content,Sample,Cq,Cq Mean,Cq Std. Dev,Starting Quantity (SQ)|"
    ",A01,SYBR,LHY,Unkn-01,0h,20,20,0,NaN|,A02,SYBR,LHY,Unkn-02,4h,22,22,0,NaN|,A03,SYBR,LHY,Unkn-03,8h,21,21,0,NaN|"
    ",B01,SYBR,ACT2,Unkn-04,0h,22,22,0,NaN|,B02,SYBR,ACT2,Unkn-05,4h,23,23,0,NaN|"
    ",B03,SYBR,ACT2,Unkn-06,8h,21,21,0,NaN|,H12,SYBR,ACT2,NTC,,NaN,0,0,NaN",
    "wide": "ZT,LHY Ct,Ct (ACT2)|0,20,22|4,22,23|8,21,21",
    "header row": "ZT,LHY,ACT2|,Cq,Cq|0,20,22|4,22,23|8,21,21",
    "title": "Ct values, plate 3|gene,ZT0,ZT4,ZT8|LHY,20,22,21|ACT2,22,23,21",
    "both kinds of CT": "CT,Gene,Ct|0,LHY,20|4,LHY,22|8,LHY,21|0,ACT2,22|4,ACT2,23|8,ACT2,21",
    "paired": "time,rep,gene,Cp|0,1,LHY,20|0,2,LHY,25|4,1,LHY,22|8,1,LHY,21|0,2,ACT2,27|0,1,ACT2,22|"
    "4,1,ACT2,23|8,1,ACT2,21",
    "replicate columns": "time,gene,Ct1,Ct2|0,LHY,20,20|4,LHY,22,22|8,LHY,21,21|0,ACT2,22,22|4,ACT2,23,23|8,ACT2,21,21",
}


@pytest.mark.parametrize("export", QPCR)
def test_cycles_become_expression_relative_to_a_reference(read, export):
    record = read(QPCR[export], reference="act2")
    assert contents(record) == HALVING and any("2^-(Ct - Ct of ACT2)" in note for note in record.notes)


def test_the_user_can_say_what_the_values_are(read):
    assert contents(read("time,LHY,ACT2|0,20,22|4,22,23|8,21,21", ct=True, reference="ACT2")) == HALVING
    assert contents(read("time,LHY,ACT2|0,8,2|4,6,3|8,5,5", ct=False, reference="ACT2")) == HALVING
    assert contents(read("time,gene,Ct|0,LHY,21|4,LHY,22", ct=False)) == {"LHY": {0: 21, 4: 22}}


@pytest.mark.parametrize(
    "heading, values", [("dCt", "-2,-1,0"), ("ΔΔCt", "-2,-1,0"), ("2^-ddCt", "4,2,1"), ("RQ", "4,2,1")]
)
def test_differences_of_cycles_are_converted_once(read, heading, values):
    rows = "|".join(f"{4 * t},LHY,{value}" for t, value in enumerate(values.split(",")))
    assert contents(read(f"time,gene,{heading}|{rows}")) == HALVING


def test_a_sample_without_its_reference_is_reported(read):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        record = read("ZT,LHY Ct,ACT2 Ct|0,20,22|4,22,23|8,21,21|12,20,Undetermined", reference="ACT2")
    assert contents(record) == HALVING and "LHY at 12 h" in str(caught[-1].message)


@pytest.mark.parametrize(
    "names",
    ["lhy,Toc1", "at1g01060.1,AT5G61380.2", "pLHY::LUC,TOC1:LUC+", "LHY (AT1G01060),AT5G61380_TOC1", "cca1,PRR1"],
)
def test_genes_are_found_under_their_usual_names(read, names):
    assert contents(read(f"time,{names}|0,1,7|4,2,5|8,3,6", model="arabidopsis-small")) == BOTH


def test_case_matters_where_it_tells_genes_apart(read):
    assert list(read("time,Frq,FRQ|0,1,7|4,2,5", model="neurospora-1loop").values) == ["FRQ"]
    assert list(read("time,frq|0,1|4,2", model="neurospora-1loop").values) == ["frq"]


def test_several_columns_stand_for_one_gene(read):
    table = "time,CCA1,LHY,PRR9|0,1,400,-1|4,4,,1|8,9,100,3"
    record = read(table, columns={"CL": ["CCA1", "LHY"], "P": "CCA1+PRR9"})
    np.testing.assert_allclose(record.values["CL"], [20, 1000**0.5, 30])
    assert record.values["P"].tolist() == [0, 2.5, 6]
    assert "CL as the geometric mean of 'CCA1' and 'LHY', P as the mean of" in record.notes[-1]
    declared = read(table, model="arabidopsis-4group")
    np.testing.assert_allclose(declared.values["CL"], record.values["CL"])
    assert "P97 from 'PRR9' (there is no PRR7)" in declared.notes[-1]
