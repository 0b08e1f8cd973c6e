"""Simulated logbooks whose names are in many languages, for saving in each language's code page."""

import random

# For each language: its code page on Windows, the headers, and some names of vessels, ports and species.
LANGUAGES = {
    "Danish": (
        "cp1252",
        "År Fartøj Fangst",
        "Søstjerne Ærø Hvide-Sande Thyborøn Rødspætte Ål Læsø Torsk Skagen Kulmule",
    ),
    "Norwegian": ("cp1252", "År Fartøy Fangst", "Havbør Ålesund Tromsø Båtsfjord Blåkveite Værøy Hyse Sei Måløy Senja"),
    "Swedish": ("cp1252", "År Fartyg Fångst", "Västerö Göteborg Öckerö Rödspätta Havskräfta Sill Fiskebäck Torsk Gös"),
    "Finnish": ("cp1252", "Vuosi Alus Määrä", "Myötätuuli Kaskinen Pyhämaa Särki Silakka Säyne Kuha Merikarvia Röyttä"),
    "Icelandic": ("cp1252", "Ár Skip Afli", "Þórunn Guðbjörg Ísafjörður Þorskur Ýsa Grálúða Karfi Höfn Sæbjörg Ufsi"),
    "Faroese": ("cp1252", "Ár Skip Veiða", "Tórshavn Klaksvík Suðuroy Hýsa Toskur Upsi Sjúrðarberg Gøta Tvøroyri"),
    "German": ("cp1252", "Jahr Schiff Länge", "Möwe Büsum Saßnitz Rügen Dorsch Hering Seelöwe Glücksburg Cuxhaven"),
    "Dutch": ("cp1252", "Jaar Schip Vangst", "Geertruida België Daniël Zeeëngel Schol Tong Urk Coöperatie Adriënne"),
    "French": ("cp1252", "Année Navire Espèce", "Étoile Sète Hélène Bœuf Églefin Merlu Lorient Pêcheur Françoise Maël"),
    "Spanish": ("cp1252", "Año Buque Captura", "Peñasco Coruña Cádiz Atún Merluza Boquerón María Vigo Cigüeña Ángel"),
    "Portuguese": (
        "cp1252",
        "Ano Embarcação Espécie",
        "São-João Olhão Conceição Setúbal Sardinha Leixões Polvo Açores",
    ),
    "Italian": ("cp1252", "Anno Unità Quantità", "Libertà Cefalù Niccolò Baccalà Nasello Ancona Trinità Gesù Mosè"),
    "Catalan": ("cp1252", "Any Vaixell Espècie", "Lluç Palamós Seitó Ràpita Sípia Roses Llançà Mercè Raïm Blanes"),
    "Irish": ("cp1252", "Bliain Bád Gabháil", "Róisín Sinéad Ros-a-Mhíl Trosc Scadán Faoitín Éire Cadóg Ronnach"),
    "English": ("cp1252", "Year Vessel Temp°C", "Ocean’s-Pride 54°30'N Renée £12 Cod 10–20 Haddock “Jo” 5m² 80µm"),
    "Polish": ("cp1250", "Rok Statek Połów", "Władysławowo Kołobrzeg Śledź Dorsz Łosoś Świnoujście Gdańsk Flądra"),
    "Croatian": ("cp1250", "Godina Plovilo Količina", "Šibenik Oslić Inćun Srdela Komiža Korčula Lošinj Škamp Poreč"),
    "Czech": ("cp1250", "Rok Loď Úlovek", "Třeboň Štika Candát Úhoř Kapr Rožmberk Lipno Cejn Pstruh Věstonice"),
    "Turkish": ("cp1254", "Yıl Gemi Tür", "Çanakkale İstavrit Hamsi Lüfer Kılıç Tekirdağ Şile Sığacık Barbunya"),
    "Latvian": ("cp1257", "Gads Kuģis Nozveja", "Liepāja Rīga Reņģe Brētliņa Menca Pāvilosta Salacgrīva Zutis"),
    "Russian": ("cp1251", "Год Судно Улов", "Мурманск Треска Пикша Минтай Сельдь Заря Восток Находка Камбала"),
    "Greek": ("cp1253", "Έτος Σκάφος Αλίευμα", "Πειραιάς Γαύρος Σαρδέλα Καβάλα Μπακαλιάρος Ελένη Βόλος Χταπόδι"),
    "Hebrew": ("cp1255", "שנה ספינה שלל", "חיפה אשדוד סרדין לוקוס בורי יפו עכו דניס"),
    "Arabic": ("cp1256", "السنة السفينة المصيد", "مسقط صلالة سردين هامور تونة صور كنعد الدقم"),
    "Thai": ("cp874", "ปี เรือ ปริมาณ", "สงขลา ปลาทู ภูเก็ต ระนอง กุ้ง หมึก ปัตตานี ชุมพร"),
    "Japanese": ("cp932", "年 船名 漁獲量", "第八大洋丸 気仙沼 まぐろ カツオ 焼津 さんま 釧路 ヒラメ"),
    "Chinese": ("gbk", "年份 渔船 渔获量", "舟山 带鱼 小黄鱼 青岛 鲐鱼 浙岱渔 大连 鱿鱼"),
    "Taiwanese": ("cp950", "年份 漁船 漁獲量", "高雄 黃鰭鮪 東港 秋刀魚 蘇澳 旗魚 基隆 鯖魚"),
    "Korean": ("cp949", "연도 선박 어획량", "부산 고등어 오징어 통영 멸치 갈치 여수 동원호"),
}


def logbook(language: str, seed: int, rows: int = 200) -> str:
    """CSV text with some of a language's names, under its own headers or English ones. It is never plain ASCII."""
    _, headers, names = LANGUAGES[language]
    rng = random.Random(f"{language} {seed}")
    chosen, width = rng.sample(names.split(), rng.randint(2, 8)), rng.choice([0, 3, 12])
    gears = ["OTB", "Longline", "Bottom trawl"]
    lines = [(headers.split() if rng.random() < 0.5 else ["year", "name", "catch"]) + [f"x{j}" for j in range(width)]]
    for i in range(rows):
        others = [f"{rng.uniform(0, 500):.2f}" if j % 4 else rng.choice(gears) for j in range(width)]
        lines.append([str(2000 + i % 20), chosen[i % len(chosen)], f"{rng.expovariate(0.01):.1f}", *others])
    text = "".join(f"{';'.join(line)}\n" for line in lines)
    return logbook(language, seed + 1000, rows) if text.isascii() else text
